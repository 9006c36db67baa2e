"""Talking to switches: discovery, ARP, IGMP, unicast, installing and reading back."""
