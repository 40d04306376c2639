import subprocess
import sys

import pytest

from tests.support.commands import BIN


@pytest.mark.parametrize("case", ["paper-section", "paper-lognormal", "paper-recursive", "dual-loop-vehicles"])
def test_the_case_meets_its_bar(shared, case):
    command = [sys.executable, shared / "tools/score", "--loopside", BIN / "loopside", shared / "data" / case]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "1 of 1 cases meet their bar" in done.stdout
