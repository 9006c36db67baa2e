"""The error that every package raises for input it cannot accept."""


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show to the user."""
