import json
import re
import shutil
import subprocess
import time

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy.exc import OperationalError

from agent.summary.message import DiskSpace, Message
from central.fleet import centre_state
from central.intake import writer
from tests.central.fleet.test_state import FAULTY, hear
from tests.support.centre import FORMS, central
from tests.support.commands import require
from tests.support.messages import HEARTBEAT, message

ODD = 'a "b" \\ é'


def test_the_metrics_pass_promtool_and_leave_out_what_is_unknown(centre):
    require(shutil.which("promtool"), "promtool is not installed")
    hear(centre, ODD, certificate_expires_s=2_000_000_000, **FAULTY)
    hear(centre, "quiet", 7200, **FAULTY)
    centre.send(message(0))
    text = centre.get("/metrics").text
    result = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    found = {}
    for sample in (sample for family in text_string_to_metric_families(text) for sample in family.samples):
        found.setdefault(sample.name.removeprefix("loopside_central_"), {})[*sample.labels.values()] = sample.value
    assert (found["site_backlog"], found["site_up"]) == ({(ODD,): 400}, {(ODD,): 1, ("quiet",): 0, ("site",): 1})
    assert found["site_trouble"].keys() == {("backlog", ODD), ("detector", ODD), ("silent", "quiet")}
    assert (found["sites"]["silent",], found["messages_total"]["stored",]) == (1, 1)


def test_health_needs_no_password_and_fails_while_nothing_can_be_stored_or_read(centre, monkeypatch):
    def fail(*_):
        raise OperationalError("", None, OSError("the disk is full"))

    central("set-password", "--db", centre.db, stdin="a long enough password\n")
    assert (centre.get("/healthz").status, centre.get("/metrics").status) == (200, 401)
    with monkeypatch.context() as patch:
        patch.setattr(writer, "store", fail)
        assert (centre.post(FORMS["cbor"](message(0))).status, centre.get("/healthz").status) == (503, 503)
    centre.send(message(0))
    assert centre.get("/healthz").status == 200
    monkeypatch.setattr(centre.database, "reading", fail)
    assert centre.get("/healthz").status == 503


@pytest.mark.parametrize("form", FORMS)
def test_a_cabinets_disk_and_the_centres_are_on_the_page_in_the_json_and_in_the_metrics(centre, monkeypatch, form):
    monkeypatch.setattr(centre_state, "LEAST_FREE_BYTES", 2**62)
    beat = replace(HEARTBEAT, time_s=int(time.time()))
    centre.send(Message("a", heartbeat=replace(beat, disk=DiskSpace(120, 7400))), form=form)
    centre.send(Message("released", heartbeat=beat), form=form)
    page, fleet, metrics = centre.get("/").text, json.loads(centre.get("/fleet.json").text), centre.get("/metrics").text
    assert "its disk is nearly full, with 120 MB free of 7400" in page
    assert "the disk that holds its database has" in page
    assert [(site["disk_free_mb"], site["state"]) for site in fleet["sites"]] == [(120, "trouble"), (None, "ok")]
    assert [cause["kind"] for cause in fleet["centre"]["troubles"]] == ["disk"]
    assert re.findall("^loopside_central_site_disk_free_bytes(.*)", metrics, re.MULTILINE) == ['{site="a"} 120000000.0']
    free_bytes = float(re.search("^loopside_central_disk_free_bytes (.*)", metrics, re.MULTILINE)[1])
    assert free_bytes == pytest.approx(shutil.disk_usage(centre.database.name).free, abs=1e9)
