from functools import partial

import pytest

from tests.support.commands import loopside


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Runs a command on files with these contents."""
    folder = tmp_path_factory.mktemp("desk")

    def run(command, *files, config=None, options=()):
        paths = [folder / f"in{n}.csv" for n in range(len(files))]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data if isinstance(data, bytes) else data.encode())
        if config:
            (folder / "site.toml").write_bytes(config.encode())
        return loopside(command, *(["--config", folder / "site.toml"] if config else []), *options, *paths)

    return run


@pytest.fixture(scope="module")
def replay(desk):
    return partial(desk, "replay")
