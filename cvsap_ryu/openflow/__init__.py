"""Talking to switches. `fabric.py` puts the parts together, and gets every message."""
