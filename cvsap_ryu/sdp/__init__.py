"""Session descriptions (RFC 8866) → the multicast requests that they stand for."""
