import re

import pytest

import loopside
from loopside._keywords import with_keywords
from tests.support.commands import ROOT

LANE = {"station": "s", "lane": "1"}


@pytest.mark.parametrize(
    ("source", "options", "hint"),
    [
        ({"time": ["01/02/2024 08:00"], **LANE}, {}, "Give date_order='dmy' or 'mdy'"),
        ({"time": [0, 300, 600], "Kfz": 20, **LANE}, {}, "columns={'count': 'Kfz'}, or give each_row='vehicle'"),
        ({"time": ["2024-05-17"], **LANE}, {}, "columns={'date': 'Day', 'time': 'Clock'}"),
        ({"time": [0], **LANE}, {"timezone": "Mars"}, "timezone: unknown time zone"),
        ({"time": [0], **LANE}, {"columns": {"count": "a --lane"}}, "`columns` names 'a --lane', which"),
    ],
)
def test_an_error_names_the_keyword_that_puts_it_right(source, options, hint):
    with pytest.raises(ValueError, match=re.escape(hint)):
        loopside.replay(source, **options)


def test_a_warning_names_the_keyword_too():
    with pytest.warns(loopside.InputWarning, match="give speed_unit='kmh' or 'mph'"):
        loopside.replay({"time": [1], "speed": 50, **LANE})


def test_every_option_that_the_readers_mention_has_a_keyword():
    folder = ROOT / "agent/analysis"
    paths = [*folder.glob("*.py"), *(folder / "files").rglob("*.py")]
    options = {option for path in paths for option in re.findall(r" (--[a-z][a-z-]+)", path.read_text())}
    assert {option for option in options if "--" in with_keywords(option)} == {"--human-readable-time"}  # SUMO's own.
