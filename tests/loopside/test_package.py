import doctest
import inspect
import re
import runpy
import subprocess
import sys

import pytest

import loopside
from tests.support.commands import ROOT

FUNCTIONS = [name for name in loopside.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_has_a_formula_a_paper_and_an_example_that_runs(name):
    function = getattr(loopside, name)
    assert "::\n" in function.__doc__
    assert "Reference:" in function.__doc__
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, bool(attempted)) == (0, True)


def test_the_manuals_examples_run():
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", (ROOT / "docs/engineer/library.md").read_text(), re.DOTALL))
    failed, attempted = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "manual", None, 0))
    assert (failed, bool(attempted)) == (0, True)


def test_the_package_imports_without_numpy():
    code = "import sys; sys.modules.update(numpy=None, scipy=None); from loopside import *; print(replay.__name__)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout == "replay\n"


def test_the_worked_example_draws_its_plot(pd, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/plot_speeds.py")
    assert (tmp_path / "speeds.png").read_bytes().startswith(b"\x89PNG")
    assert 5 < float(re.search(r"(\d+) % too high", capsys.readouterr().out)[1]) < 40


@pytest.mark.parametrize("name", FUNCTIONS)
def test_without_numpy_each_function_says_what_to_install(name, monkeypatch):
    function = getattr(loopside, name)
    required = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    monkeypatch.setitem(sys.modules, "numpy", None)
    with pytest.raises(ModuleNotFoundError, match=rf"loopside\.{name} needs numpy.*pip install"):
        function(*[1 for each in required if each.kind is not each.VAR_KEYWORD])
