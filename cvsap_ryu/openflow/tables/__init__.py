"""One switch's flows, groups and meters: what it supports, writing them, and reading them back."""
