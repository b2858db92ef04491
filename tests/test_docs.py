"""The manual's examples, run as a reader would run them.

Each board in a `console` block takes seconds, so commands in plain blocks are only parsed.
"""

import re
import shlex
from contextlib import chdir

import numpy as np
import pytest

from tests.interface import commands
from tests.signals import AnalogSquare
from tests.support import ROOT, code_blocks
from tests.workspace import station

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def pages_with(language):
    pages = [page for page in PAGES if code_blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=name_of)


def assert_well_formed(line):
    """Parse a command that cannot run here, such as one that needs a server."""
    words = shlex.split(line, comments=True)[1:]
    ((path, command),) = [each for each in commands() if tuple(words[: len(each[0])]) == each[0]]
    assert command.make_context("station", words[len(path) :]).args == []


@pages_with("console")
def test_a_console_session_runs_and_prints_the_verdicts_shown(page, workspace):
    folder = workspace.folder
    session = "".join(code_blocks(page, "console")).replace("\\\n", " ")
    for entry in re.split(r"^\$ ", session, flags=re.M)[1:]:
        line, _, shown = entry.partition("\n")
        name, *arguments = shlex.split(line, comments=True)
        if name == "cd":
            folder /= arguments[0]
            continue
        assert name == "station"
        outcome = station(*arguments, cwd=folder)
        verdicts = re.findall(r"^(?:PASS|FAIL) +\S+", shown, re.M)
        assert outcome.status == any("FAIL" in each for each in verdicts), (line, outcome)
        assert all(each in outcome.out for each in verdicts)


@each_page
def test_the_other_commands_are_well_formed_and_the_links_lead_somewhere(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for line in re.findall(r"^ *(station [^[\n]*)$", text, re.M):
        assert_well_formed(line)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_python_examples_run_and_every_key_of_their_run_is_described(workspace):
    np.savetxt(workspace.folder / "capture.csv", AnalogSquare().sampled().round(), "%d")
    names = {}
    with chdir(workspace.folder):
        exec("\n".join(code_blocks(ROOT / "docs/python.md", "python")), names)
    run = names["run"].as_json()
    assert run["verdict"] == "PASS"
    described = re.findall(r"`(\w+)`", (ROOT / "docs/scripts.md").read_text("utf-8"))
    assert {*run, *run["measurements"][0]} <= set(described)


@pytest.mark.parametrize(("path", "command"), list(commands()), ids=lambda each: str(each)[:24])
def test_every_command_has_help_with_an_example(path, command):
    examples = re.findall(
        r"^ +(station .*)", station(*path, "--help").out.replace("\\\n", ""), re.M
    )
    assert examples
    for example in examples:
        assert_well_formed(example)
