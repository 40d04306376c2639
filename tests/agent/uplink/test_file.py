import pytest
from structlog.testing import capture_logs

from agent.summary.model import Row, Summary
from agent.uplink import backlog
from agent.uplink.backlog import Backlog
from agent.uplink.file import FileUplink
from tests.support.commands import rows_in, start_of


def summary(start_s, count=1, supersedes=False):
    return Summary(start_s, 30, (Row("s", "1", count=count), Row("s", "*", count=count)), supersedes)


def counts(folder):
    return [(start_of(row), int(row["count"])) for row in rows_in(folder) if row["lane"] == "*"]


def test_each_utc_day_has_a_file_with_one_header(tmp_path):
    for start_s in (86340, 86370, 86400):
        FileUplink(tmp_path / "new").send(summary(start_s))
    lines = {file.name: len(file.read_text().splitlines()) for file in (tmp_path / "new").iterdir()}
    assert lines == {"1970-01-01.csv": 5, "1970-01-02.csv": 3}


@pytest.mark.parametrize(("supersedes", "kept"), [(True, 5), (False, 2)])
def test_a_cycle_is_never_in_the_file_twice(tmp_path, supersedes, kept):
    for each in (summary(0), summary(30, 2), summary(30, 5, supersedes), summary(60)):
        FileUplink(tmp_path).send(each)
    assert counts(tmp_path) == [(0, 1), (30, kept), (60, 1)]


def test_a_write_cut_short_at_any_byte_is_mended_by_the_next(tmp_path):
    uplink, file = FileUplink(tmp_path), tmp_path / "1970-01-01.csv"
    uplink.send(summary(0))
    whole = file.read_bytes()
    for size in range(len(whole) + 1):
        file.write_bytes(whole[:size])
        uplink.send(summary(0))
        assert file.read_bytes() == whole


def test_half_a_row_and_zeros_left_by_a_power_cut_are_dropped(tmp_path):
    FileUplink(tmp_path).send(summary(0))
    with (tmp_path / "1970-01-01.csv").open("ab") as file:
        file.write(b"1970-01-01T00:00:30Z,30,s,1,1" + bytes(4096))
    FileUplink(tmp_path).send(summary(60))
    assert [start_of(row) for row in rows_in(tmp_path)] == [0, 0, 60, 60]


def test_a_file_begun_with_other_columns_keeps_them(tmp_path):
    (tmp_path / "1970-01-01.csv").write_text("start,lane,count,newer\n")
    FileUplink(tmp_path).send(summary(0, 7))
    assert rows_in(tmp_path)[0] == {"start": "1970-01-01T00:00:00Z", "lane": "1", "count": "7", "newer": ""}


def test_while_the_folder_is_unusable_the_newest_summaries_wait_and_the_loss_is_logged(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_ROWS", 6)
    (tmp_path / "rows").write_text("in the way")
    with capture_logs() as logs:
        waiting = Backlog(FileUplink(tmp_path / "rows"))
        for start_s in (0, 30, 60, 90):
            waiting.send(summary(start_s))
        (tmp_path / "rows").unlink()
        waiting.send(summary(120))
    assert [start_s for start_s, _ in counts(tmp_path / "rows")] == [60, 90, 120]
    assert [(entry["log_level"], entry.get("summaries_lost")) for entry in logs] == [("error", None), ("info", 2)]
