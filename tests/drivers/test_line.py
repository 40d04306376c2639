from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from drivers.canoga.driver import CanogaDriver
from drivers.line import Line
from drivers.readings import Actuation
from tests.support.canoga import EXAMPLE_1, EXAMPLE_2, REQUESTS

REQUEST = REQUESTS[1]


def new_line():
    return Line(CanogaDriver(1), 9600, 0.75)


def readings_of(chunks_of):
    line, readings = new_line(), []
    for second, reply in enumerate([EXAMPLE_1, EXAMPLE_1, EXAMPLE_2, EXAMPLE_2]):
        assert line.transmit(second) == REQUEST
        for chunk in chunks_of(reply):
            readings += line.receive(chunk, second + 0.05)
    return readings


@given(st.booleans(), st.sets(st.integers(1, 44)))
def test_neither_echo_nor_the_way_bytes_are_split_changes_the_readings(echo, cuts):
    def split(reply):
        return [(REQUEST * echo + reply)[a:b] for a, b in pairwise([0, *sorted(cuts), 45])]

    clean = readings_of(lambda reply: [reply])
    assert sum(isinstance(reading, Actuation) for reading in clean) == 3
    assert readings_of(split) == clean


def test_an_echo_with_no_reply_is_a_timeout():
    line = new_line()
    line.receive(line.transmit(0.0), 0.01)
    assert line.transmit(0.7) == line.transmit(0.81) == b""
    assert line.problem == "no whole reply"
    assert line.transmit(0.92) == REQUEST


def test_a_late_reply_is_discarded_and_the_line_waits_for_silence():
    line = new_line()
    line.transmit(0.0)
    line.transmit(0.8)
    assert line.receive(EXAMPLE_1, 0.89) == []
    assert line.replied_at_s is None
    assert line.transmit(0.95) == b""
    assert line.transmit(1.0) == REQUEST


def test_a_slow_baud_rate_extends_the_timeout():
    line = Line(CanogaDriver(1), 1200, 0.1)
    line.transmit(0.0)
    line.transmit(0.4)
    line.receive(EXAMPLE_1, 0.4)
    assert line.replied_at_s == 0.4


@given(st.lists(st.binary(max_size=80), max_size=30))
def test_after_any_bytes_only_the_detection_request_is_sent_and_clean_replies_are_read(noise):
    line = new_line()
    for step, chunk in enumerate(noise):
        assert line.transmit(step * 0.15) in (b"", REQUEST)
        line.receive(chunk, step * 0.15 + 0.01)
    line.transmit(300.0)
    for second in (302.0, 304.0, 306.0):
        if line.transmit(second):
            line.receive(EXAMPLE_1, second + 0.05)
    assert line.replied_at_s == 306.05
