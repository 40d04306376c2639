"""What the devices and their loops show once they are being read."""

from collections.abc import Iterator

from agent.estimation.pair_check import PairCheck
from agent.runtime.board import DeviceView, View
from agent.runtime.conditions import ANSWERING, STARTING
from agent.runtime.status import troubles_of
from agent.technician.doctor.finding import Finding, fault, unknown, well

ENOUGH_VEHICLES = 12
SHORTEST_CAR_M, USUAL_CAR_M, LONGEST_CAR_M = 2.8, 4.3, 6.5
NO_REPLIES = (
    "Check the wiring: on RS-485, try A and B the other way round. Then stop the service, and run: loopside probe"
)
ADVICE = {
    "port unavailable": "Check the port, or the address of the serial device server",
    "another master is on the line; not transmitting": "Set listen_only = true on each device of this line",
    "device reports a problem": "Check the device itself, and that its lanes and options are as in the settings",
}


def is_settled(view: View) -> bool:
    """Whether to read on would show no more."""
    has_spoken = all(device.state != STARTING.event for device in view.devices)
    is_any_up = any(device.state == ANSWERING.event for device in view.devices)
    return has_spoken and (not is_any_up or all(map(_has_enough, view.pairs)))


def detector_findings(view: View) -> Iterator[Finding]:
    yield from map(_device, view.devices)
    for lane in view.lanes:
        if faults := [flag for flag in troubles_of(lane) if flag != "gap"]:
            fix = "Check the loop and its lead-in. docs/health.md explains each flag"
            yield fault(f"lane {lane.station} {lane.lane}", f"it is flagged {' '.join(faults)}", fix)
    yield from map(pair_finding, view.pairs)


def _device(device: DeviceView) -> Finding:
    subject = f"device {device.name}"
    if device.state == ANSWERING.event:
        return well(subject, f"{device.replies} replies on {device.port} at {device.framing}")
    if device.state == STARTING.event:
        return fault(
            subject, "nothing has been heard from it yet", f"Try a longer --seconds. {NO_REPLIES} {device.port}"
        )
    words = device.state + f" ({device.cause})" * bool(device.cause)
    return fault(subject, words, ADVICE.get(device.state, f"{NO_REPLIES} {device.port}"))


def _has_enough(pair: PairCheck) -> bool:
    return pair.forwards + pair.backwards >= ENOUGH_VEHICLES


def pair_finding(pair: PairCheck) -> Finding:
    subject, seen = f"lane {pair.station} {pair.lane}", pair.forwards + pair.backwards
    if pair.car_m is None or not _has_enough(pair):
        words = f"{seen} vehicles were seen on both loops, which is too few to check their order and spacing"
        return unknown(subject, words, "Try a longer --seconds, or ask again once the service has run for a while")
    if pair.backwards > 2 * pair.forwards:
        words = f"its loops are swapped: {pair.backwards} of {seen} vehicles reached the second one first"
        return fault(subject, words, "Reverse the two numbers in its channels")
    if not SHORTEST_CAR_M <= pair.car_m <= LONGEST_CAR_M:
        likely_m = pair.spacing_m * (USUAL_CAR_M + pair.loop_length_m) / (pair.car_m + pair.loop_length_m)
        words = f"cars come out {pair.car_m:.1f} m long, so its speeds are probably wrong too"
        fix = f"Measure from leading edge to leading edge. The spacing is {pair.spacing_m:.1f} m in the settings"
        return fault(subject, words, f"{fix}, and about {likely_m:.1f} m would fit")
    return well(subject, f"its loops are in order, and cars come out {pair.car_m:.1f} m long ({seen} vehicles)")
