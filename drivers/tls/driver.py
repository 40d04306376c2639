"""Reads one TLS detector's vehicles. Each poll consumes the records of the one before."""

from drivers.contract import Driver, Exchange, Options, Setup
from drivers.readings import Measures, Reading
from drivers.tls import frames
from drivers.tls.frames import Control
from drivers.tls.status_bits import Model, trouble_in
from drivers.tls.vehicle_queue import VehicleQueue

RETRIES = 3
REPEAT_MARGIN_S, LONGEST_REPEAT_WAIT_S = 0.1, 1.5
FLIPPED = {
    Control.RESET_LINK: Control.TRAFFIC_1,
    Control.TRAFFIC_1: Control.TRAFFIC_0,
    Control.TRAFFIC_0: Control.TRAFFIC_1,
}


class TlsOptions(Options, frozen=True):
    model: Model = "unknown"


class TlsDriver(Driver):
    OPTIONS = TlsOptions
    PARITY = "even"
    ADDRESSES = (range(1, 256),)
    consumes = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.offers = {1: Measures.EACH_SPEED | Measures.EACH_ON_TIME | Measures.LENGTHS}
        self._requests = {control: frames.encode_request(setup.address, control) for control in Control}
        self.allowed, self.greeting = frozenset(self._requests.values()), self._requests[Control.STATUS]
        self._next = Control.RESET_LINK
        self._failures = 0
        self._first_try_s: float | None = None
        self._unanswered: Exchange | None = None
        self._queue = VehicleQueue()
        self._model: Model = getattr(setup.options, "model", "unknown")

    def poll(self, now_s: float) -> bytes:
        return self._requests[self._next]

    def request_size(self, data: bytes) -> int:
        return frames.request_size(data)

    def addressee(self, request: bytes) -> int | None:
        return request[2] if request[0] == frames.SHORT and request[1] in tuple(Control) else None

    def reply_size(self, request: bytes, data: bytes) -> int:
        return frames.reply_size(data)

    def read(self, exchange: Exchange) -> list[Reading]:
        asked = Control(exchange.request[1])
        reply = frames.decode_reply(exchange.reply, self.setup.address, asked)
        if asked == Control.STATUS:
            return []
        readings = self._note(exchange, answered=True)
        # A repeated request gets the reply that the device made for the first one.
        made_after_s = self._first_try_s or exchange.asked_s
        self._next, self._failures, self._first_try_s = FLIPPED[asked], 0, None
        if asked == Control.RESET_LINK or len(reply.records) == frames.MOST_RECORDS:
            self.next_poll_s = exchange.answered_s
        if made_after_s < exchange.asked_s:
            # This may be a late reply to the first try. The second's is then as late, and must not pass for the next.
            wait_s = min(exchange.asked_s - made_after_s + REPEAT_MARGIN_S, LONGEST_REPEAT_WAIT_S)
            self.next_poll_s = max(self.next_poll_s, exchange.answered_s + wait_s)
        if asked == Control.RESET_LINK:
            self._queue.may_have_been_emptied()
            return readings
        trouble = trouble_in(reply.status, self._model)
        self.advice = trouble.advice
        return readings + self._queue.take(reply, trouble, made_after_s, exchange.answered_s)

    def abandon(self, exchange: Exchange) -> list[Reading]:
        """The same frame count bit again makes the device resend."""
        self._failures = min(self._failures + 1, RETRIES)
        self._first_try_s = self._first_try_s or exchange.asked_s
        if self._failures == RETRIES:
            self._next = Control.RESET_LINK
        return self._note(exchange, answered=False)

    def _note(self, exchange: Exchange, *, answered: bool) -> list[Reading]:
        """A master that does not repeat itself has had the reply that we missed, and its records are gone."""
        missed, self._unanswered = self._unanswered, None if answered or exchange.ours else exchange
        return self._queue.reply_missed(missed.asked_s) if missed and missed.request != exchange.request else []
