"""Putting trees on the switches and agents, and taking them off, without losing a packet."""
