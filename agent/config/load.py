"""Reading a settings file."""

from pathlib import Path

import tomli

from agent.config.cabinet import check_cabinet
from agent.config.convert import convert_table
from agent.config.keys import SettingError, key_name, line_of
from agent.config.rules import check_rules
from agent.config.schema import Settings
from agent.errors import InputError
from agent.text import encoding_of

LARGEST_FILE = 2**20


def load(path: Path, *, cabinet: bool = True) -> Settings:
    """Load and check settings. Without `cabinet`, the wiring and uplinks go unchecked, as replay ignores them."""
    return parse(read_text(path), str(path), cabinet=cabinet)


def parse(text: str, path: str, *, cabinet: bool = True) -> Settings:
    try:
        settings = convert_table(tomli.loads(text), Settings)
        check_rules(settings)
        if cabinet:
            check_cabinet(settings)
    except tomli.TOMLDecodeError as error:
        fix = "Correct the line: text goes in straight quotes, decimals take a point, and a key is set only once"
        raise InputError(f"{path}, line {error.lineno}", f"not valid TOML ({error.msg})", fix) from None
    except (RecursionError, ValueError):
        raise InputError(path, "a value is too long or nested too deeply", "Remove it") from None
    except SettingError as error:
        line = line_of(error.key, text)
        where = f"{path}, line {line}" if line else path
        raise InputError(f"{where}: {key_name(error.key)}", error.cause, error.fix) from None
    return settings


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
