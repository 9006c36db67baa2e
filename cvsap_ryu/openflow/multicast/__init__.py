"""Multicast as hosts expect it: memberships, link-local groups and a stream's first packets."""
