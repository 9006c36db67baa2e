"""Events become facts, one function decides what follows, and one loop carries it out."""
