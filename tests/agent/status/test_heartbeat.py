import re
import subprocess

import pytest
from msgspec.structs import replace

from agent.revisions.record import Event
from agent.revisions.view import ConfigView
from agent.status.assessment import status_of
from agent.status.disk_space import disk_space
from agent.status.heartbeat import heartbeat_of
from agent.summary import wire
from agent.summary.message import DiskSpace, Message
from tests.agent.status.test_status import UPLINK, view


@pytest.mark.parametrize(("is_published", "is_told"), [(True, True), (None, True), (False, False)])
def test_it_tells_whose_settings_run_and_tells_of_a_refusal_until_the_file_is_withdrawn(is_published, is_told):
    refusal = Event(0, "refused", "office", 4, "a cause")
    config = ConfigView("local", "site.toml", None, False, refusal, 5, "the office", "", is_published)
    heartbeat = heartbeat_of(view(config=config), UPLINK)
    assert (heartbeat.config_origin, heartbeat.config_change is not None) == ("local", is_told)


def test_it_gives_the_room_that_df_gives_for_under_a_dozen_bytes(tmp_path):
    df = subprocess.check_output(["df", "--block-size=MB", "--output=avail,used", tmp_path], text=True)
    free_mb, used_mb = map(int, re.findall(r"(\d+)MB", df))
    with_disk, without = (heartbeat_of(view(disk=disk), UPLINK) for disk in (disk_space(tmp_path), None))
    assert (with_disk.disk.free_mb, with_disk.disk.size_mb) == pytest.approx((free_mb, free_mb + used_mb), abs=200)
    sizes = [len(wire.encode(Message("s", heartbeat=replace(b, config_origin="local")))) for b in (with_disk, without)]
    assert sizes[0] - sizes[1] < 12
    assert disk_space(tmp_path / "absent") is None


def test_a_disk_that_is_nearly_full_needs_attention_at_the_cabinet_too():
    assert status_of(view(disk=DiskSpace(499, 8000))).problems == ["disk: nearly full, with 499 MB free of 8000"]
    assert status_of(view(disk=DiskSpace(500, 8000))).problems == []
