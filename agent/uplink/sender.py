"""This is the interface between a worker and a protocol, with the ways in which sending fails."""

from agent.summary.message import Message


class UplinkError(Exception):
    """Nothing is wrong with the message, so it is sent again later. The text must hold no secret."""

    def __init__(self, cause: str, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


class DeniedError(UplinkError):
    """The receiver takes nothing under this message's site id. That may be the fault of the id, or of the login."""


class RefusedError(UplinkError):
    """The receiver will not take this message."""


class TooLargeError(RefusedError):
    pass


class Sender:
    """A sender speaks one protocol, from its worker's thread only. Any method but `close` may raise UplinkError."""

    most_bytes = 65_536
    """One message may hold this many bytes of stored records."""
    certificate_expires_s: int | None = None
    certificate_id: str | None = None
    """This names the certificate that is given to a broker, if it can be renewed there."""
    resend_request: bytes | None = None
    """This is the receiver's latest request to have summaries again, as it came. The worker takes it from here."""

    def open(self) -> None:
        """Get ready to send. It is called before every send, and now and then while there is nothing to send."""

    def send(self, message: Message) -> str | None:
        """Return once the message is acknowledged, with the reply's form if others could have given a reply too."""
        raise NotImplementedError

    def keep_alive(self) -> None:
        """Keep an open connection alive."""

    def has_new_credentials(self) -> bool:
        return False

    def close(self) -> None:
        """Close the connection. The sender may be opened again."""
