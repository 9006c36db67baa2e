"""Finding out where each host is."""
