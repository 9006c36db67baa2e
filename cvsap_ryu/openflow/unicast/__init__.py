"""Ordinary traffic between hosts, on routes that are installed on demand."""
