"""The commands that start an emulated network."""
