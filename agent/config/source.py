"""The text of a TOML file, however it was saved."""

from pathlib import Path

from agent.errors import InputError
from agent.text import encoding_of

LARGEST_FILE = 2**20


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})", "Check the path") from None
    if len(data) > LARGEST_FILE:
        raise InputError(str(path), "larger than 1 MiB", "Check that this is the settings file")
    try:
        return data.decode(encoding_of(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}", "not UTF-8 text", "Save the file as UTF-8") from None
