"""The commands that aggregate on hosts."""
