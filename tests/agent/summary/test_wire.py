import json
import zlib

import cbor2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from agent.summary import packing, wire, wire_json
from agent.summary.flat import cells_of, csv_line, flatten
from agent.summary.message import ClockStep, ConfigChange, Correction, Fault, Heartbeat, Message, Upgrade
from agent.summary.model import Flag, Row, SectionEnd, SectionFigures, Speed, Summary
from agent.summary.rows import COLUMNS, FIGURES, csv_lines
from tests.support.commands import ROOT
from tests.support.messages import RUN

ordinary = st.floats(0.01, 3000)
figures = st.one_of(ordinary, ordinary, st.floats(1e-9, 1e15), st.sampled_from([-0.001, -7.5, float("inf")]))
speeds = st.none() | st.builds(Speed, figures, st.none() | figures, figures)
names = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=5)
rows = st.builds(
    Row,
    station=st.sampled_from(["a", "=b,"]),
    lane=names,
    flags=st.frozensets(st.sampled_from(Flag), max_size=3),
    count=st.none() | st.integers(0, 300),
    occupancy_pct=st.none() | st.floats(0, 100),
    flow_vph=st.none() | figures,
    time_mean_kmh=st.none() | figures,
    speed=speeds,
    method=st.sampled_from(["", "blend", "mixed", "a_later_one"]),
    section=st.none() | st.builds(SectionFigures, ordinary, st.just(0.0) | figures, ordinary),
    length_classes=st.none() | st.tuples(*[st.integers(0, 200)] * 3),
    forecast=speeds,
    section_forecast_kmh=st.none() | figures,
    arrivals_forecast=st.none() | figures,
)
summaries = st.builds(
    Summary,
    st.integers(0, 2**33),
    st.integers(1, 3600),
    st.lists(rows, min_size=1, max_size=3).map(tuple),
    st.booleans(),
)

EXAMPLE = Message(
    "ring-12",
    (
        flatten(
            Summary(
                1715932830,
                30,
                (
                    Row("east", "1", frozenset(), 12, 9.5, 1440, 88.1, Speed(87.25), "harmonic"),
                    Row("east", "2", frozenset({Flag.GAP})),
                    Row(
                        "east", "*", frozenset({Flag.GAP, Flag.PARTIAL}), 12, 9.5, 1440, 88.1, Speed(87.25), "harmonic"
                    ),
                ),
            ),
            RUN,
            7,
        ),
    ),
)
EVERYTHING = Message(
    "ring-12",
    (*EXAMPLE.summaries, replace(EXAMPLE.summaries[0], number=8, start_s=1715932860)),
    (ClockStep(RUN, 0, 95.25, 1715932870.5, 3600.125, True, (Correction(RUN, 0, 7, 3600.125),)),),
    Heartbeat("0.1.0", 3, 1715932871, 96, True, 2, 1, 0, "ok", 1747468800, 1, (Fault("east", "2", "gap"),)),
    True,
)


def inflated(data):
    items = cbor2.loads(data)
    return [*items[:2], cbor2.loads(zlib.decompress(items[2])), *items[3:]]


@given(st.lists(st.tuples(summaries, st.sampled_from([RUN, bytes(8)])), max_size=3))
def test_cbor_gives_back_exactly_the_flat_rows(made):
    message = Message("s", tuple(flatten(summary, run, n) for n, (summary, run) in enumerate(made)))
    decoded = wire.decode(wire.encode(message))
    assert decoded == message
    lines = [csv_line(cells) for summary in decoded.summaries for cells in cells_of(summary)]
    assert "".join(lines) == "".join(csv_lines(summary) for summary, _ in made)


def test_json_has_an_object_with_every_column_for_each_row_and_null_for_unknown():
    body = json.loads(wire_json.encode(EXAMPLE))
    assert (body["site"], body["version"], body["ids"]) == ("ring-12", 1, ["0001020304050607-7"] * 3)
    assert [tuple(row) for row in body["rows"]] == [COLUMNS] * 3
    assert [(row["start"], row["lane"], row["count"], row["density_vpkm"], row["flags"]) for row in body["rows"]] == [
        ("2024-05-17T08:00:30Z", "1", 12, 16.5, ""),
        ("2024-05-17T08:00:30Z", "2", None, None, "gap"),
        ("2024-05-17T08:00:30Z", "*", 12, 16.5, "gap partial"),
    ]


def test_version_1_is_read_and_written_as_it_was():
    stored = (ROOT / "tests/fixtures/message-v1.cbor").read_bytes()
    items = inflated(stored)
    items[4].append(None)  # The fixtures have no config_change.
    items[4][11][0] += ["", []]  # Nor do they name a fault's device and channels.
    assert (wire.decode(stored), inflated(wire.encode(EVERYTHING))) == (EVERYTHING, items)
    pinned = json.loads((ROOT / "tests/fixtures/message-v1.json").read_text())
    pinned["heartbeat"] |= {
        "config_change": None,
        "upgrade": None,
        "config_origin": None,
        "disk": None,
        "certificate_id": None,
    }
    pinned["heartbeat"]["faults"][0] |= {"device": "", "channels": []}
    assert json.loads(wire_json.encode(EVERYTHING)) == pinned


def test_a_heartbeat_names_a_faults_device_and_channels_after_the_fields_that_version_1_began_with():
    fault = Fault("east", "2", "single_loop", "card1", (4,))
    message = Message("s", heartbeat=replace(EVERYTHING.heartbeat, faults=(fault,)))
    assert cbor2.loads(wire.encode(message))[4][11] == [["east", "2", "single_loop", "card1", [4]]]
    assert wire.decode(wire.encode(message)) == message


def test_a_heartbeat_tells_what_became_of_a_revision():
    change = {"outcome": "rolled_back", "origin": "office", "revision": 4, "cause": "why"}
    message = Message("s", heartbeat=replace(EVERYTHING.heartbeat, config_change=ConfigChange(**change)))
    assert cbor2.loads(wire.encode(message))[4][12] == list(change.values())
    assert wire.decode(wire.encode(message)) == message
    assert json.loads(wire_json.encode(message))["heartbeat"]["config_change"] == change


def test_a_heartbeat_tells_what_became_of_an_upgrade():
    upgrade = {"outcome": "rolled_back", "version": "2", "cause": "why", "is_outstanding": True}
    message = Message("s", heartbeat=replace(EVERYTHING.heartbeat, upgrade=Upgrade(**upgrade)))
    assert cbor2.loads(wire.encode(message))[4][13] == list(upgrade.values())
    assert wire.decode(wire.encode(message)) == message
    assert json.loads(wire_json.encode(message))["heartbeat"]["upgrade"] == upgrade


def test_the_specification_has_the_same_example_and_tables():
    text = " ".join((ROOT / "docs/reference/wire-format.md").read_text().split())
    assert wire.encode(EXAMPLE).hex(" ") in text
    for words in (packing.METHODS, packing.FLAGS):
        assert ", ".join(f"{number} `{word}`" for number, word in enumerate(words)) in text


def test_what_a_later_release_adds_is_passed_over():
    items = inflated(wire.encode(EVERYTHING))
    columns = items[2][0][5]
    columns += [None] * (22 - len(columns)) + [b"\x01\x02\x03"]
    items += [[], None, None]
    items[4] += [None] * (len(Heartbeat.__struct_fields__) - len(items[4]))
    for array in (items[3][0], items[4], items):
        array.append("later")
    items[2][0] += [False, [[0, 5, None, None, None, "later"]], 0, "later"]
    decoded = wire.decode(cbor2.dumps(items))
    assert (cells_of(decoded.summaries[0]), decoded.heartbeat) == (cells_of(EXAMPLE.summaries[0]), EVERYTHING.heartbeat)


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ([2, "s", []], "version 1"),
        ([1, "s", zlib.compress(bytes(2**21))], "over 1 MiB"),
        ([1, "s", zlib.compress(b"\x80")[:-1]], "cut short"),
        ([1, "s", b"rubbish"], "header"),
    ],
    ids=["version", "too large", "cut short", "not deflated"],
)
def test_what_cannot_be_read_is_refused(items, words):
    with pytest.raises(ValueError, match=words):
        wire.decode(cbor2.dumps(items))


@pytest.mark.parametrize("read", [packing.check, packing.unpack])
@pytest.mark.parametrize(
    ("name", "last_code"),
    [
        ("count", 10**11),
        ("method", len(packing.METHODS)),
        ("flags", 1 << len(packing.FLAGS)),
        ("flow_vph", 1),
    ],
)
def test_a_figure_just_out_of_range_is_refused(read, name, last_code):
    before = [None] * FIGURES.index(name)
    read([*before, last_code], 1, 30)
    with pytest.raises(ValueError, match=f"{name} is out of range"):
        read([*before, last_code + 1], 1, 30)


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=4), st.integers(0, 999))
def test_damage_gives_rows_or_a_value_error(changes, length):
    data = bytearray(cbor2.dumps(inflated(wire.encode(EVERYTHING))))
    for at, byte in changes:
        data[at % len(data)] = byte
    try:
        found = [cells for summary in wire.decode(bytes(data[:length])).summaries for cells in cells_of(summary)]
    except ValueError:
        return
    assert all(tuple(cells) == COLUMNS for cells in found)


def test_the_ends_of_sections_travel_as_the_specification_says():
    ends = SectionEnd("east", -0.25, 500.0, 5712.5, 240.25), SectionEnd("east", None)
    message = Message("s", (replace(EXAMPLE.summaries[0], ends=ends),))
    assert cbor2.loads(wire.encode(message))[2][0][6:] == [False, [[0, -25, 5000, 57125, 24025], [0, None]]]
    assert wire.decode(wire.encode(message)) == message
    assert json.loads(wire_json.encode(message))["ends"][0] == {
        "id": "0001020304050607-7",
        **{"station": "east", "earliness": -0.25, "section_m": 500, "half_m": 5712.5, "half_s": 240.25},
    }
