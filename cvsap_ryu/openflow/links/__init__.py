"""Finding links by LLDP, and noticing when they fail."""
