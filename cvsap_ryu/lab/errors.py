"""The error of a lab that cannot start, or cannot do what it was asked."""


class LabError(RuntimeError):
    """The message names the cause and is fit to show to the user."""
