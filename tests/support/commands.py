"""Running the commands as a user would."""

import csv
import io
import os
import sys
import time
from datetime import datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from agent.cli.main import main

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent


def require(is_there, reason):
    if not is_there:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def loopside(*arguments, stdin=None):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], input=stdin, catch_exceptions=False)


def parse(text):
    return list(csv.DictReader(io.StringIO(text)))


def rows_in(folder):
    return [row for file in sorted(folder.glob("*.csv")) for row in parse(file.read_text())]


def start_of(row):
    return round(datetime.fromisoformat(row["start"]).timestamp())


def wait_for(condition, seconds=20, pause_s=0.05):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause_s)
    return result
