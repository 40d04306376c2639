import contextlib
import os
import subprocess

import pytest
from hypothesis import settings

from tests.support.commands import BIN, SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spawn" in item.fixturenames:
            item.add_marker("real_time")


@pytest.fixture
def shared():
    if not (SHARED / "data").is_dir():
        reason = "the reference data in ../shared is absent"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture
def spawn(tmp_path):
    """Starts one of our commands with its log in a file. Whatever is still running at the end is killed."""
    with contextlib.ExitStack() as cleanup:

        def start(command, *arguments):
            log = tmp_path / f"{command}.log"
            with log.open("a") as errors:
                process = subprocess.Popen(
                    [BIN / command, *map(str, arguments)], stdout=subprocess.PIPE, stderr=errors, text=True
                )
            cleanup.enter_context(process)
            cleanup.callback(process.kill)
            process.log = log
            return process

        yield start
