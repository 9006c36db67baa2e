"""The models and algorithms of Rost and Schmid's paper (arXiv 1310.0346), as printed."""
