"""The error that every package raises for input it cannot accept."""

BAD_INPUT = 2
"""The exit status that goes with it."""


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show to the user."""


class InputWarning(UserWarning):
    """Input was read, but a part of it that may matter was not used."""
