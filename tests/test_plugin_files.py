"""The examples of docs/extending.md, in a file that a fixture names."""

import tomllib
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from station.errors import InputError
from station.sequencer.plan import read_plan
from station.store import Selection, Store
from station.web.app import archive_app
from station.web.choices import Choice
from tests.support import ROOT, code_blocks
from tests.workspace import CHECK, FIXTURE, RUN, SEQUENCE, Workspace, failures

PLUGIN = "fixtures/my_steps.py"
EXAMPLES = "\n".join(code_blocks(ROOT / "docs/extending.md", "python"))
DRIVERS = """
from pathlib import Path
from drivers.daqs.scpi_board import ScpiBoard
from drivers.generators.keysight_33500 import Keysight33500

Path(__file__).with_name("mark").touch()

class MyBoard(ScpiBoard):
    options_model = AcmeOptions

    def start(self):
        return f"{super().start()} at gain {self.options.gain}"

class MySource(Keysight33500): ...
"""
RIPPLE = {"test": "RippleStep", "name": "ripple", "level_v": 1.0, "samples": 256}


def with_plugin(workspace, text=EXAMPLES + DRIVERS):
    workspace.write(PLUGIN, text)
    workspace.write(FIXTURE, f'plugins = ["my_steps.py"]\n{workspace.read(FIXTURE)}')
    return workspace.steps(RIPPLE, limits="[ripple]\nripple_lsb = { high = 12 }\n")


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    """Six boards and a noisy one, through a plug-in's step and both its drivers."""
    workspace = with_plugin(Workspace(tmp_path_factory.mktemp("plugin")))
    workspace.edit(
        FIXTURE,
        "[generator]",
        '[daq]\ndriver = "MyBoard"\noptions.gain = 2\n[generator]\ndriver = "MySource"',
    )
    workspace.give_faults({"NOISY": ["ch3 noise 5"]})
    workspace.runs = workspace.run(*"ABCDEF", "NOISY").json
    (workspace.folder / "fixtures/mark").unlink()
    return workspace


def test_a_files_classes_test_boards_and_its_text_is_stored(tested):
    *good, noisy = tested.runs
    assert {run["verdict"] for run in good} == {"PASS"}
    assert failures(noisy) == {("ripple", "ch3", "ripple_lsb")}
    assert noisy["instruments"]["board"].endswith("at gain 2")
    with Store(str(tested.folder / "boards.db")) as store:
        stored = next(iter(store.runs(Selection()))).documents["plugin my_steps.py"]
        assert store.document(stored).text == EXAMPLES + DRIVERS


@pytest.mark.parametrize(
    "command",
    [
        "results",
        "stats",
        "report --serial NOISY --out board.html",
        "export --format csv --out runs.csv",
        "gauge",
        "golden build --out window.json",
    ],
)
def test_reading_the_database_never_runs_it(tested, command):
    outcome = tested.station(*command.split())
    assert not (tested.folder / "fixtures/mark").exists()
    # These runs have no repeats and no pulse, which is all that may be held against them.
    assert outcome.status == (2 if command.startswith("g") else 0), outcome.err
    assert "Usage" not in outcome.err


def test_the_engineers_pages_never_run_it(tested):
    with Store(str(tested.folder / "boards.db")) as store:
        page = TestClient(archive_app(store, None), "http://127.0.0.1")
        assert "NOISY" in page.get("/", params={"find": "NOISY"}).text
        assert "ripple_lsb" in page.get("/report", params={"serial": "NOISY"}).text
        assert "ripple_lsb" in page.get("/explore/board", params={"serial": "NOISY"}).text
        wide = {"step": "ripple", "name": "ripple_lsb", "high": 100}
        assert "NOISY</a> to PASS" in page.get("/explore/measurement", params=wide).text
    assert not (tested.folder / "fixtures/mark").exists()


def test_its_steps_are_judged_again_without_it(tested):
    tested.write("wide.toml", "[ripple]\nripple_lsb = { high = 100 }\n")
    outcome = tested.station("rejudge", "--limits", "wide.toml", "--json")
    (result,) = outcome.json
    assert [(each["serial"], each["after"]) for each in result["changes"]] == [("NOISY", "PASS")]
    assert "'ripple' step is a plug-in's" in outcome.err
    assert not (tested.folder / "fixtures/mark").exists()


def test_its_steps_get_limits_on_their_declared_side_without_it(tested):
    outcome = tested.station("limits", SEQUENCE, "--out", "new.toml")
    assert list(tomllib.loads(tested.read("new.toml"))["ripple"]["ripple_lsb"]) == ["high"]
    assert "'ripple' step is a plug-in's" in " ".join((outcome.out + outcome.err).split())
    assert not (tested.folder / "fixtures/mark").exists()


def test_a_baseline_does_not_run_the_fixture_that_it_was_stored_with(tested):
    (tested.folder / "other").mkdir()
    for file in (FIXTURE, PLUGIN):
        tested.write(f"other/{Path(file).name}", tested.read(file))
    outcome = tested.station("drift", SEQUENCE, "--fixture", "other/virtual.toml", "--serial", "A")
    assert outcome.status == 0, outcome.err
    assert [each.parent.name for each in tested.folder.glob("*/mark")] == ["other"]


def test_two_fixtures_keep_their_plugins_apart(tmp_path):
    plain = Workspace(tmp_path / "plain").steps(RIPPLE)
    first = with_plugin(Workspace(tmp_path / "first"))
    second = with_plugin(Workspace(tmp_path / "second"), EXAMPLES.replace('"LSB"', '"codes"'))

    def plan_of(workspace):
        return read_plan(workspace.folder / SEQUENCE, workspace.folder / FIXTURE)

    plans = [plan_of(first), plan_of(second)]
    assert [plan.steps[0].quantities["ripple_lsb"].unit for plan in plans] == ["LSB", "codes"]
    with pytest.raises(InputError, match="there is no test 'RippleStep'"):
        plan_of(plain)
    # The page notices an edit, and opens the bench anew for it.
    choice = Choice(lambda: plan_of(first), plans[0])
    assert choice.changed_files() == ()
    first.append(PLUGIN, "# edited\n")
    assert choice.changed_files() == (str(first.folder / PLUGIN),)
    assert plan_of(first).bench_files != plans[0].bench_files


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        ("import numpy as np", "import numpy as", 2, "invalid syntax"),
        ("import numpy as np", "import absent", 2, "No module named 'absent'"),
        ("import numpy as np", "raise SystemExit(0)", 2, "SystemExit"),
        ("offset_v=self.level_v", "offset_v=self.level", 2, "AttributeError"),
        ("np.ptp(codes)", "np.ptp(code)", 3, "NameError"),
    ],
)
def test_an_error_in_it_is_given_with_its_line(workspace, old, new, status, words):
    line = EXAMPLES[: EXAMPLES.index(old)].count("\n") + 1
    outcome = with_plugin(workspace, EXAMPLES.replace(old, new)).station(*RUN, "--serial", "A")
    said = " ".join((outcome.out + outcome.err).split())
    assert outcome.status == status
    assert f"my_steps.py, line {line}: " in said
    assert words in said


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (PLUGIN, "def run(", "def go(", "RippleStep lacks run"),
        (PLUGIN, "    quantities =", "    _quantities =", "needs `quantities`"),
        (PLUGIN, "class RippleStep", "class sine", "the name sine is taken"),
        (SEQUENCE, "RippleStep", "ripplestep", "Did you mean 'RippleStep'?"),
        (FIXTURE, "my_steps.py", "mine.py", "plugins: fixtures"),
        (FIXTURE, '"my_steps.py"', "3", "plugins: name Python files"),
    ],
)
def test_what_is_missing_is_named(workspace, file, old, new, words):
    with_plugin(workspace).edit(file, old, new)
    outcome = workspace.station(*CHECK)
    assert outcome.status == 2
    assert words in " ".join(outcome.err.split())
