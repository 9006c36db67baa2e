"""Keeping requests beyond the life of a controller."""
