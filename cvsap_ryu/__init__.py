"""Provably cheapest multicast and aggregation trees for OpenFlow networks."""
