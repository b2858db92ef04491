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


def links_of(page):
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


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
    for target, anchor in links_of(page):
        assert target.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_page_and_picture_can_be_reached_from_the_readme():
    reached = [ROOT / "README.md"]
    for page in reached:
        if page in PAGES:
            reached += {target for target, _ in links_of(page)} - set(reached)
    assert {*PAGES, *(ROOT / "docs").rglob("*.png")} - set(reached) == set()


def test_the_pages_that_the_source_and_the_starters_name_are_there():
    code = "station", "drivers", "firmware", "benchmarks"
    starters = "starters", "sequences", "limits", "fixtures"
    lost = [
        (name_of(file), page)
        for folder in (*code, *starters)
        for file in (ROOT / folder).rglob("*.*")
        if file.is_file() and file.suffix != ".pyc"
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("latin-1"))
        if not (ROOT / page).exists()
    ]
    assert lost == []


def test_a_user_s_page_speaks_of_no_goal_of_the_project():
    for page in PAGES:
        if "methods" not in page.relative_to(ROOT).parts:
            # An action's key is called `targets`, so code is left out.
            prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
            assert not re.findall(r"\b(?:targets?|missed)\b", prose, re.I), name_of(page)


def test_the_guide_leads_to_every_starter():
    text = (ROOT / "docs/guide/start.md").read_text("utf-8")
    starters = {"reference", *(folder.name for folder in (ROOT / "starters").iterdir())}
    assert set(re.findall(r"^\|[^|]*\| `(\w[\w-]*)` \|", text, re.M)) == starters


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
