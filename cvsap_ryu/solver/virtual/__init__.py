"""The model on virtual arcs: a binary variable says that one member is another one's child."""
