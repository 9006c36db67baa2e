"""What a call can end in."""

from cvsap_ryu.client.documents import Request


class ClientError(Exception):
    """A call that did not succeed. The message is fit to show to the user."""


class UnreachableError(ClientError):
    """No controller answered."""


class RefusedError(ClientError):
    """The controller answered with a problem document."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(f"{detail} (HTTP {status})")
        self.status = status
        self.detail = detail


class WaitError(ClientError):
    """A request failed, or time ran out, before it met the condition."""

    def __init__(self, message: str, request: Request) -> None:
        super().__init__(message)
        self.request = request
