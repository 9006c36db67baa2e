"""Finding trees: network and request → instance → result → tree on real ports."""
