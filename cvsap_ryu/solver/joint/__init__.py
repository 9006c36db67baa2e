"""Trees under a delay bound, disjoint pairs, and several trees on one network."""
