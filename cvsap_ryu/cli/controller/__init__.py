"""The commands that drive a running controller."""
