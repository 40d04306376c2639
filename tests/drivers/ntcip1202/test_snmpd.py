"""The service and the probe against net-snmp's own agent, which shares no code or assumption with them."""

import pytest

from agent.config.load import parse as parse_settings
from drivers.ntcip1202 import snmp
from tests.support.commands import loopside, parse, require, rows_in, wait_for
from tests.support.scripted_line import config
from tests.support.snmpd import SNMPD, Snmpd

pytestmark = pytest.mark.real_time

COMMUNITY = "night-shift"
ROWS = {3: (1, 17), 9: (2, 40), 17: (0, 212), 40: (255, 30), 130: (1, 21), 200: (1, 0)}
VALUES = {"5.2.0": 1, "2.1.2.3": 3, "2.1.2.200": 1, "2.1.7.9": 25}
VALUES |= {f"5.4.1.{column}.{n}": value for n, row in ROWS.items() for column, value in enumerate(row, 1)}


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    """It states a period of 1 s, and really has one of 2 s."""
    require(SNMPD, "snmpd is not installed")
    with Snmpd(tmp_path_factory.mktemp("snmpd"), VALUES, 2, COMMUNITY) as running:
        yield running


@pytest.mark.parametrize("version", ["1", "2c"])
def test_the_service_reads_sparse_rows_over_the_true_period_and_its_capture_replays(agent, version, spawn, tmp_path):
    keys = f'options.community = "{COMMUNITY}"\noptions.version = "{version}"'
    text = config("ntcip1202", keys, [4, *ROWS], cycle_s=2).replace("/p", agent.url)
    rows, site, capture = tmp_path / "rows", tmp_path / "site.toml", tmp_path / "capture"
    site.write_text(f'{text}[[uplink]]\nurl = "{rows.as_uri()}"\n[clock]\ntrusted = true')
    service = spawn("loopside", "run", "--config", site, "--state-dir", tmp_path, "--capture", capture)
    start = wait_for(lambda: next((r["start"] for r in rows_in(rows) if r["lane"] == "3" and r["count"]), None), 40)
    service.terminate()
    assert service.wait(10) == 0

    def figures(found):
        return {r["lane"]: (r["count"], r["flow_vph"], r["occupancy_pct"]) for r in found if r["start"] == start}

    lanes = {lane: [float(cell) if cell else None for cell in cells] for lane, cells in figures(rows_in(rows)).items()}
    assert [lanes[lane] for lane in ("3", "9", "130")] == [[1, 1800, 8.5], [2, 3600, 20], [1, 1800, 10.5]]
    assert (lanes["4"], lanes["17"], lanes["40"][0], lanes["200"]) == ([None] * 3, [None] * 3, None, [1, 1800, None])
    flags = {row["lane"]: row["flags"].split() for row in rows_in(rows) if row["start"] == start}
    assert ("device_fault" in flags["17"], "bad_value" in flags["40"], "gap" in flags["3"]) == (True, True, False)
    assert figures(parse(loopside("replay", capture).stdout)) == figures(rows_in(rows))
    kept = capture.read_text()
    assert COMMUNITY not in kept
    assert COMMUNITY.encode().hex() not in kept
    replies = [snmp.decode(bytes.fromhex(line.split()[3])) for line in kept.splitlines() if " < 30" in line]
    assert {reply.status for reply in replies} == ({0, snmp.NO_SUCH_NAME} if version == "1" else {0})
    assert agent.commands <= {"get", "getnext"}


@pytest.mark.long
@pytest.mark.parametrize("version", ["1", "2c"])
def test_the_service_asks_for_less_once_the_agent_finds_a_reply_too_big(version, spawn, tmp_path):
    require(SNMPD, "snmpd is not installed")
    community, detectors = "c" * 64, range(200, 210)
    values = {f"5.4.1.{column}.{n}": value for n in detectors for column, value in ((1, 255), (2, 130))}
    rows, site, capture = tmp_path / "rows", tmp_path / "site.toml", tmp_path / "capture"
    with Snmpd(tmp_path, values | {"5.4.1.1.209": 1}, 2, community, most_bytes=484) as agent:
        keys = f'options.community = "{community}"\noptions.version = "{version}"'
        text = config("ntcip1202", keys, detectors, cycle_s=2).replace("/p", agent.url)
        site.write_text(f'{text}[[uplink]]\nurl = "{rows.as_uri()}"\n[clock]\ntrusted = true')
        service = spawn("loopside", "run", "--config", site, "--state-dir", tmp_path, "--capture", capture)
        row = wait_for(lambda: next((r for r in rows_in(rows) if r["lane"] == "209" and r["count"]), None), 40)
        service.terminate()
        assert service.wait(10) == 0
    assert (row["count"], float(row["occupancy_pct"])) == ("1", 65)
    lines = capture.read_text().splitlines()
    replies = [snmp.decode(bytes.fromhex(line.split()[3])) for line in lines if " < 30" in line]
    assert [reply.status for reply in replies].count(snmp.TOO_BIG) == 1


def test_the_probe_finds_the_detectors_that_collect_and_the_true_period(agent):
    result = loopside("probe", agent.url, "--community", COMMUNITY)
    settings = parse_settings(result.stdout, "probed.toml")
    assert [lane.channels for lane in settings.station[0].lane] == [(number,) for number in ROWS]
    for words in ("changed after 2 s", "loop open", "an extension of 2.5 s", "does not collect its occupancy"):
        assert words in result.stdout
    assert agent.commands <= {"get", "getnext"}


def test_the_probe_names_the_community_as_a_cause_of_silence(agent, monkeypatch):
    monkeypatch.setattr("agent.technician.probe.controller.TIMEOUT_S", 0.05)
    result = loopside("probe", agent.url)
    assert (result.exit_code, result.stdout, "--community" in result.stderr) == (1, "", True)
