"""Trees as flows, groups and meters in plain data, and the safe order of a change."""
