"""Checks for the packages that the library needs and that a cabinet does not have."""

import importlib.util
import sys


def need(function: str, *modules: str) -> None:
    """Raise an error that says what to install, if any of these modules is missing."""
    if missing := [name for name in modules if not (sys.modules.get(name) or importlib.util.find_spec(name))]:
        raise ModuleNotFoundError(
            f"loopside.{function} needs {' and '.join(missing)}, which the cabinet's package leaves out. "
            "Use the library at a desk, after `pip install .` in Loopside's source. "
            "On a cabinet, use the command `loopside replay`.",
            name=missing[0],
        )
