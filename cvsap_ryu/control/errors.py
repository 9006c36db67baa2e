"""Why the controller turns a call down. The message is fit to show to the user."""


class RefusedError(Exception):
    pass


class UnknownError(RefusedError):
    """No such request or terminal."""


class InvalidError(RefusedError):
    """Well formed, but it makes no sense."""


class ConflictError(RefusedError):
    """It clashes with another request, or with this one's state."""


class BusyError(RefusedError):
    """A limit is reached; later it may succeed."""


class StorageError(RefusedError):
    """The store cannot be written."""
