"""Every class says what it is for, and the examples in docstrings give what they show."""

import ast
import doctest
import inspect
from importlib import import_module

import pytest

import riskcore
import riskcore.planning
from tests.support.processes import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for package in ("riskcore", "stream")
    for path in sorted((ROOT / package).rglob("*.py"))
}
PUBLIC = [getattr(home, name) for home in (riskcore, riskcore.planning) for name in home.__all__]
FUNCTIONS = list(filter(inspect.isfunction, PUBLIC))


def test_every_class_has_a_docstring():
    assert [
        f"{module}.{node.name}"
        for module, source in SOURCES.items()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ] == []


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f.__name__)
def test_a_public_function_gives_its_arguments_and_an_example(function):
    text, example, _ = function.__doc__.partition(">>>")
    assert example
    assert [name for name in inspect.signature(function).parameters if name not in text] == []


@pytest.mark.parametrize("module", [name for name, source in SOURCES.items() if ">>>" in source])
def test_the_examples_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module))
    assert (failed, attempted > 0) == (0, True)
