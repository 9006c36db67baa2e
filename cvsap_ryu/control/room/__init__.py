"""Placing several trees at once: batches, live-live pairs, moves and displacement."""
