"""The docstrings of the public interface, and their examples."""

import doctest
import inspect
import re

import pytest

from station import Station, analysis, captures, steps, store

PACKAGES = (analysis, captures, steps, store)
PUBLIC = [Station, *(getattr(package, name) for package in PACKAGES for name in package.__all__)]
FUNCTIONS = [each for each in PUBLIC if inspect.isfunction(each)]


def name_of(public):
    return public.__name__


def sections(public):
    """Return the text under each heading of a NumPy-style docstring."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(public) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("public", PUBLIC, ids=name_of)
def test_the_examples_print_what_they_show(public, workspace, monkeypatch):
    monkeypatch.chdir(workspace.folder)
    runner, report = doctest.DocTestRunner(verbose=False), []
    # Empty globals make each example import what it uses, as a reader must.
    for test in doctest.DocTestFinder().find(public, globs={}):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_a_public_function_documents_its_parameters_its_result_and_an_example(function):
    found = sections(function)
    assert {"Parameters", "Returns", "Examples"} <= found.keys()
    documented = ", ".join(re.findall(r"^(\w[\w, ]*) : ", found["Parameters"], re.M))
    assert documented.split(", ") == list(inspect.signature(function).parameters)
    assert ">>> " in found["Examples"]
