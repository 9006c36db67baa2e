"""Switches, links, hosts, and the operator's costs and capacities."""
