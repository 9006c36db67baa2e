"""Parsing and building frames, limiting their rate, and relaying them to edge ports."""
