import shlex
import subprocess
import sys

import pytest

import loopside
from tests.support import loop_faults, reference_days
from tests.support.commands import BIN
from tests.support.flat_rows import assert_written_as

CASES = [
    *("paper-section", "paper-lognormal", "paper-recursive", "dual-loop-vehicles"),
    *("section-i80", "section-i80-ramp", "section-lane-drop", "speed-bins-1min", "speed-bins-5min"),
    *("single-loop-i24", "single-loop-intervals", "single-loop-vehicles"),
    *("real-loops/pems", "real-loops/pems-uncalibrated"),
]


@pytest.mark.parametrize("case", CASES)
def test_the_case_meets_its_bar_and_the_library_gives_the_same_rows(shared, tmp_path, case):
    # The tool runs the commands. Their output is kept, so that the library can be compared without running them again.
    keeping = shlex.join(["bash", "-o", "pipefail", "-c", '"$0" "$@" | tee "$1.out"', str(BIN / "loopside")])
    folder = shared / "data" / case
    command = [sys.executable, shared / "tools/score", "--loopside", keeping, folder]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "1 of 1 cases meet their bar" in done.stdout
    config = tmp_path / "calibrate.out" if (folder / "calibration.csv").exists() else folder / "site.toml"
    rows = (tmp_path / "replay.out").read_text()
    assert_written_as(loopside.replay(folder / "input.csv", config), rows)
    assert [flag for flag in loop_faults.FLAGS if flag in rows] == []


def test_no_case_is_left_out(shared):
    assert sorted(CASES) == sorted(
        str(path.parent.relative_to(shared / "data")) for path in shared.glob("data/**/case.toml")
    )


@pytest.mark.parametrize("case", ["single-loop-vehicles", "single-loop-intervals"])
def test_the_posted_speed_makes_up_for_a_wrong_length_on_finnish_traffic(shared, tmp_path, case):
    def error_kmh(keys):
        config = reference_days.settings([("tms146", lane) for lane in "123"], lane_keys=lambda _: keys)
        output = reference_days.run(tmp_path, config, "replay", shared / "data" / case / "input.csv")
        return reference_days.scored(output, reference_days.truth_of(case)).error_kmh

    assert error_kmh("effective_length_m = 8\nfree_flow_kmh = 80") < error_kmh("effective_length_m = 8") / 3


@pytest.mark.parametrize("setting", ["speed_limit_mph = 65", 'road = "freeway"'])
def test_one_setting_brings_real_loops_within_8_kmh(shared, tmp_path, setting):
    folder = shared / "data/real-loops/pems-uncalibrated"
    config = (folder / "site.toml").read_text().replace("[[station]]", f"[[station]]\n{setting}")
    output = reference_days.run(tmp_path, config, "replay", folder / "input.csv")
    result = reference_days.scored(output, reference_days.truth_of("real-loops/pems"))
    assert result.error_kmh < 8  # With nothing set it is 12.
    assert result.coverage > 0.88


@pytest.mark.parametrize("case", ["incident", "signal"])
def test_traffic_that_halts_meets_its_bars(shared, case):
    tool, folder = shared / "tools/standstill", shared / "data/standstill" / case
    done = subprocess.run(
        [sys.executable, tool, "--loopside", BIN / "loopside", folder], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 of 2 runs meet their bars" in done.stdout
