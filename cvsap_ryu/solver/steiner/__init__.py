"""One tree, where streams can merge for free wherever they meet."""
