"""Reading a settings file."""

from pathlib import Path

import tomli

from agent.config.cabinet import check_cabinet
from agent.config.convert import convert_table
from agent.config.keys import SettingError, key_name, line_of
from agent.config.rules import check_rules
from agent.config.schema import Settings
from agent.config.source import read_text
from agent.errors import InputError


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
