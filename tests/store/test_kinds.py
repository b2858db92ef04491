"""What a sentence means is stored with it, so its words decide nothing."""

from dataclasses import replace

import pytest

from station.doubts import Doubt, kind_of
from station.runs import Measurement, Verdict
from station.sequencer.same_board import is_repeat
from station.store import Selection, Store
from station.store.backup import salvage_runs
from tests.quality.made_up import START, run_of
from tests.store.files import sql

# Release 0.2.0 acted on each of these.
CLOSE_CALL = "x is 1.0, give or take 0.5. Raise this step's samples, or widen the limit"
SAME_BOARD, REFUSED = "B measures as the same board as A", "not tested: it has failed"


def stored(tmp_path, error, warning, note):
    doubtful = Measurement("own", "ch0", "x", 1.0, "", 0, 2, Verdict.ERROR, note=note)
    run = replace(run_of("B", doubtful, started_at=START), error=error, warnings=[warning])
    with Store(tmp_path / "boards.db", create=True) as store:
        store.begin(replace(run, verdict=None), [])
        store.finish(run, {})
        (found,) = store.runs(Selection())
    assert (found.error, found.warnings, found.measurements) == (error, [warning], [doubtful])
    return found


def test_plain_words_have_no_effect(tmp_path):
    run = stored(tmp_path, REFUSED, SAME_BOARD, CLOSE_CALL)
    assert (run.was_refused, is_repeat(run), run.measurements[0].is_close_call) == (False,) * 3


def test_kinds_have_their_effect_in_any_words(tmp_path):
    doubts = Doubt("a", "not-tested"), Doubt("b", "same-board"), Doubt("c", "close-call")
    run = stored(tmp_path, *doubts)
    assert (run.was_refused, is_repeat(run), run.measurements[0].is_close_call) == (True,) * 3


@pytest.mark.parametrize("channels", [(), ("ch0", "ch1")])
def test_a_warning_keeps_its_step_and_channels(tmp_path, channels):
    (found,) = stored(tmp_path, None, Doubt("x: y", "misfit", "own", channels), "").warnings
    assert (kind_of(found), found.step, found.channels) == ("misfit", "own", channels)
    assert found.words == "x: y"


@pytest.mark.parametrize("key", ["warnings", "notes", "key_figures"])
def test_salvage_leaves_behind_a_run_whose_kinds_cannot_be_read(tmp_path, key):
    stored(tmp_path, None, "a warning", "a note")
    sql(tmp_path / "boards.db", f"UPDATE runs SET kinds = json_set(kinds, '$.{key}', 5)")
    copy = salvage_runs(Store(tmp_path / "boards.db"), tmp_path / "new.db", say=str)
    assert (copy.runs_copied, len(copy.skipped)) == (0, 1)
