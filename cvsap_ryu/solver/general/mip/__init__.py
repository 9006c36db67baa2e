"""The integer program on virtual arcs, for what branch and price leaves undecided."""
