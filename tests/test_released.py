"""What each release offered still works, and what it stored still opens.

A folder in `released/` is never edited. Its `runs.jsonl` is what that release printed of the
runs in its database.
"""

import shutil

import pytest

from station.config.fixture import Fixture
from station.config.model import parse_toml, read_document, validated
from station.golden import Window
from station.sequencer.plan import read_plan
from station.store import Store
from tests.interface import promises
from tests.support import ROOT
from tests.workspace import CHECK, json_lines, station

pytestmark = pytest.mark.system

RELEASES = sorted((ROOT / "tests/released").iterdir())
RATIOS = {"window_ratio", "shape_ratio", "pole_ratio"}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def holds(new, old):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_its_names_and_flags_remain(release):
    assert set((release / "interface.txt").read_text().splitlines()) - set(promises()) == set()


@pytest.mark.slow
def test_its_database_opens_whole(release):
    printed = json_lines((release / "runs.jsonl").read_text("utf-8"))
    assert holds(station("results", "--json", cwd=release).json, printed)
    with Store(release / "boards.db") as store:
        kinds = {trace.kind for trace in store.traces(printed[0]["run_id"]).values()}
        limits = store.document(printed[0]["documents"]["limits"])
    assert kinds == {"pulse", "spectrum", "histogram"}
    assert limits.text == (release / "limits/production.toml").read_text("utf-8")
    assert station("report", "--serial", "BAD-CAP", "--out", "a.html", cwd=release).status == 0


def test_its_configuration_and_window_judge_as_they_did(release):
    assert station(*CHECK, "--files-only", cwd=release).status == 0
    files = {each.read_text("utf-8"): each.name for each in release.rglob("limits/*.json")}
    judged = {text: set() for text in files}
    with Store(release / "boards.db") as store:
        for run in json_lines((release / "runs.jsonl").read_text("utf-8")):
            if not (sha256 := run["documents"].get("window pulse")):
                continue
            text, traces = store.document(sha256).text, store.traces(run["run_id"])
            window = Window.from_text(text, files[text])
            for each in run["measurements"]:
                if each["name"] in RATIOS and each["value"] is not None:
                    check = window.check(each["channel"], traces["pulse", each["channel"]].values)
                    assert getattr(check, each["name"]) == pytest.approx(each["value"])
                    judged[text].add(each["name"])
    assert files
    for text, name in files.items():
        tests = Window.from_text(text, name).band("ch0").tests
        assert judged[text] == {f"{test}_ratio" for test in tests}


def test_every_sequence_and_fixture_of_it_is_accepted(release):
    for sequence in release.rglob("sequences/*.toml"):
        read_plan(sequence, sequence.parents[1] / "fixtures/virtual.toml")
    fixtures = [read_document(each) for each in release.rglob("fixtures/*.toml")]
    assert fixtures
    for document in fixtures:
        validated(Fixture, parse_toml(document), document)


def test_a_limit_on_what_it_never_measured_fails_no_old_board(tmp_path):
    shutil.copy(RELEASES[0] / "boards.db", tmp_path)
    (tmp_path / "new.toml").write_text("[pulse]\ntilt_pct = { high = 5 }\n")
    outcome = station("rejudge", "--limits", "new.toml", cwd=tmp_path)
    assert "PASS  ERROR" in outcome.out
    assert "tilt_pct was not stored" in outcome.out
