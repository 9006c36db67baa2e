"""One tree, where the costs and capacities of sites and links matter."""
