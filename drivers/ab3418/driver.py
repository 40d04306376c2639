"""Reads a signal controller's system detectors: a volume and an occupancy for each finished period."""

from typing import Literal

from drivers.ab3418 import frames
from drivers.ab3418.frames import SET_CLOCK_TYPES, Read, Sample
from drivers.contract import BadReplyError, DeviceError, Exchange, OptionError, Options, Setup
from drivers.period_driver import PeriodDriver
from drivers.period_timing import PeriodTiming
from drivers.reading_builders import flagged_if_bad
from drivers.readings import Fault, Interval, Measures, Reading, Totals

FULL_OCCUPANCY = 200
FULL_VOLUME = 255
LOOP_FAULTS = {
    210: "stuck on",
    211: "stuck off",
    212: "loop open",
    213: "loop shorted",
    214: "inductance excessive",
    215: "overcount",
}
UNSUPPORTED = (2, 13)
USUAL_REPLY = 80
SEQUENCE_WRAP = 256
PUSH_LAG_S = 0.1
"""A pushed message is taken to have been made this long before its last byte came."""


class Ab3418Options(Options, frozen=True):
    control: Literal["13", "33"] = "13"
    request: Literal["auto", "85", "8C", "8D"] = "auto"


class Ab3418Driver(PeriodDriver):
    OPTIONS = Ab3418Options
    BAUDS = (1200, 2400, 4800, 9600, 19200, 38400)
    BAUD = 38400
    ADDRESSES = (range(1, 64),)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options: Ab3418Options = setup.options
        self.interval_s = setup.interval_s
        if options.request == "auto":
            highest = max(setup.channels, default=1)
            reads = [Read.DETECTORS, *(read for read, layout in frames.STATUS_LAYOUTS.items() if highest <= layout[2])]
        else:
            reads = [Read(int(options.request, 16))]
        layout = frames.STATUS_LAYOUTS.get(reads[0])
        if layout and not setup.interval_s:
            cause = f"request {options.request} does not report the controller's period"
            raise OptionError(("interval_seconds",), cause, "Add interval_seconds")
        self.offers = dict.fromkeys(range(1, (layout[2] if layout else 125) + 1), Measures.OCCUPANCY)
        self._requests = [frames.encode_request(setup.address, int(options.control, 16), read) for read in reads]
        self.allowed, self.greeting = frozenset(self._requests), self._requests[0]
        self._states_period = False
        self._sequence = 0

    def poll(self, now_s: float) -> bytes:
        return self._requests[0]

    def request_size(self, data: bytes) -> int:
        return frames.request_size(data)

    def addressee(self, request: bytes) -> int | None:
        frame = frames.decode(request[1:-1])
        return frame.station if frame and frame.message[0] in tuple(Read) else None

    def sets_clock(self, request: bytes) -> bool:
        frame = frames.decode(request[1:-1])
        return bool(frame and frame.station in (None, self.setup.address) and frame.message[0] in SET_CLOCK_TYPES)

    def reply_size(self, request: bytes, data: bytes) -> int:
        found = self._find_reply(request, data)
        return found[0] if found else max(len(data) + 1, USUAL_REPLY)

    def read_periods(self, exchange: Exchange) -> list[Reading]:
        _, message = self._find_reply(exchange.request, exchange.reply) or (0, b"")
        if message[0] - frames.ERROR in tuple(Read):
            return self._refused(exchange, message)
        sample = frames.decode_sample(message)
        self.period_s = sample.period_s or self.period_s
        self._states_period |= sample.period_s is not None
        stated_s = self.usable_period_s() if self.period_s else None
        if sample.period_s is None and len(sample.detectors) < max(self.setup.channels, default=0):
            raise DeviceError(f"the message that was heard holds only {len(sample.detectors)} detectors")
        steps, self._sequence = (sample.sequence - self._sequence) % SEQUENCE_WRAP, sample.sequence
        timing, end_s = self.timing, None
        if timing is None or timing.meter.stated_s != stated_s:
            timing = PeriodTiming(stated_s, exchange)
            if self.timing:
                timing.restart(exchange.answered_s)
        elif steps:
            end_s = timing.changed(exchange, steps)
        else:
            timing.unchanged(exchange)
        self.follow_timing(timing)
        if not (period_s := timing.period_s):
            raise DeviceError("its period is being measured. Set interval_seconds to have figures sooner")
        if end_s is None:
            return []
        if not timing.was_watched and _looks_restarted(sample):
            self.disturbed_s = end_s - period_s / 2
        return [r for channel in self.setup.channels for r in _totals(channel, sample, end_s - period_s, period_s)]

    def pushed_size(self, data: bytes) -> int:
        return frames.pushed_size(data)

    def read_pushed(self, frame: bytes, now_s: float) -> list[Reading] | None:
        """Read a message as if it had just been asked for."""
        found = frames.decode(frame[1:])
        if (
            not found
            or found.station != self.setup.address
            or (read := found.message[0] - frames.REPLY) not in set(Read)
        ):
            return None
        if self._states_period and read != Read.DETECTORS:  # Another master reads more than this message holds.
            return None
        request = frames.encode_request(self.setup.address, frames.CONTROLS[0], Read(read))
        return self.read(Exchange(request, frame + frames.FLAG, now_s - PUSH_LAG_S, now_s, ours=False))

    def _find_reply(self, request: bytes, data: bytes) -> tuple[int, bytes] | None:
        asked = frames.decode(request[1:-1])
        return frames.find_reply(data, self.setup.address, asked.message[0]) if asked else None

    def _refused(self, exchange: Exchange, message: bytes) -> list[Reading]:
        if len(message) != 3:
            raise BadReplyError("wrong length for its type")
        if message[1] in UNSUPPORTED and exchange.request == self._requests[0] and len(self._requests) > 1:
            self._requests.append(self._requests.pop(0))
            if self._requests[0] != self.greeting:
                return []
        raise DeviceError(f"request {message[0] - frames.ERROR:X} was refused with error {message[1]}")


def _looks_restarted(sample: Sample) -> bool:
    """Return whether a restart could have left this sample, though its number is also the one that was due."""
    return sample.sequence <= 1 and not any(volume for volume, _ in sample.detectors)


def _totals(channel: int, sample: Sample, start_s: float, period_s: float) -> list[Reading]:
    middle_s = start_s + period_s / 2
    if channel > len(sample.detectors):
        return [Fault(channel, middle_s, "bad_value", f"the controller has no system detector {channel}")]
    volume, occupancy = sample.detectors[channel - 1]
    if occupancy in LOOP_FAULTS:
        return [Fault(channel, middle_s, "device_fault", f"detector {channel}: {LOOP_FAULTS[occupancy]}")]
    count = volume if volume < FULL_VOLUME else None
    share = occupancy / FULL_OCCUPANCY if occupancy <= FULL_OCCUPANCY else None
    totals = Totals(channel, Interval(start_s, period_s, count, share))
    return flagged_if_bad(totals, f"detector {channel}: a value out of range", bad=count is None or share is None)
