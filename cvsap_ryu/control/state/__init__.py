"""A request as an immutable value, and the facts that can change it."""
