import json

import pytest
import tomli
from jsonschema import Draft7Validator

from tests.support.commands import ROOT, loopside
from tests.support.revisions import PUBLIC, SITE, edited, remote_table

PUBLISHED = (ROOT / "docs/settings.schema.json").read_text()
VALIDATOR = Draft7Validator(json.loads(PUBLISHED))
FILES = ["examples/site.toml", "examples/drivers/*.toml", "tests/fixtures/*-v1.toml"]


def test_the_published_schema_is_valid_and_up_to_date():
    Draft7Validator.check_schema(json.loads(PUBLISHED))
    assert loopside("settings", "schema").stdout == PUBLISHED, (
        "run loopside settings schema > docs/settings.schema.json"
    )


@pytest.mark.parametrize("path", sorted(p for files in FILES for p in ROOT.glob(files)), ids=lambda path: path.name)
def test_every_example_fits_it(path):
    VALIDATOR.validate(tomli.loads(path.read_text()))


@pytest.mark.parametrize(
    ("old", "new", "is_valid"),
    [
        ("spacing_m = 6.0", "spacing_ft = 90", True),
        ("spacing_m = 6.0", "spacing_ft = 99", False),
        ("spacing_m = 6.0", "spacing_m = 31", False),
        ("spacing_m = 6.0", "spacing_m = 6\nspacing_ft = 20", False),
        ("spacing_m", "spaceing_m", False),
        ("spacing_m = 6.0", 'spacing_m = 6\nmethod = "best"', False),
        ("[1, 2]", "[1, 2, 3]", False),
        ('id = "s1"', "", False),
        ("address = 1", "options.events = true", False),
        (f'"{PUBLIC}"', f'["{PUBLIC}"]', True),
        (f'"{PUBLIC}"', "[]", False),
    ],
)
def test_it_agrees_with_check(tmp_path, old, new, is_valid):
    (tmp_path / "site.toml").write_text(text := edited(SITE + remote_table(), old, new))
    assert VALIDATOR.is_valid(tomli.loads(text)) == is_valid
    assert (loopside("check", "--config", tmp_path / "site.toml").exit_code == 0) == is_valid
