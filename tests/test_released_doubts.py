"""Release 0.2.0 stored its doubts as sentences alone, and each must keep its effect.

That release wrote `doubts.db` from the files in `doubts/`, and printed `doubts.jsonl` of it. A lot
has its sequence's name. Boards with a close call also fail a tight limit on their idle noise, since
only a run with a PASS or a FAIL is judged again, or learned from.
"""

import shutil
from urllib.request import ProxyHandler, build_opener

import pytest

from station.steps.catalog import TESTS
from tests.support import ROOT
from tests.test_released import holds
from tests.workspace import json_lines

RELEASE = ROOT / "tests/released/0.2.0"
QUIET_ENOUGH = "[dc]\nidle_noise_rms = { high = 50 }\n"
# By lot: the step, the measurement, its limit when it was tested, and one that it clearly meets.
CLOSE_CALLS = {
    "counting": ("histogram", "inl_max_lsb", 0.3, 50),
    "model": ("linearity", "inl_max_lsb", 1, 50),
    "source": ("sine", "thd_dbc", -70, -40),
}


@pytest.fixture
def old(workspace):
    shutil.copytree(RELEASE / "doubts", workspace.folder, dirs_exist_ok=True)
    shutil.copy(RELEASE / "doubts.db", workspace.folder / "boards.db")
    return workspace


def rejudged(old, lot, step, name, high):
    """Return the runs' changes under this limit, once their idle noise no longer fails them."""
    old.write("new.toml", f"{QUIET_ENOUGH}[{step}]\n{name} = {{ high = {high} }}\n")
    (found,) = old.station("rejudge", "--lot", lot, "--limits", "new.toml", "--json").json
    return found["changes"]


def proposed(old, lot):
    arguments = f"sequences/{lot}.toml", "--lot", lot, "--out", "new.toml", "--json"
    (found,) = old.station("limits", *arguments).json
    return found


def names(rows):
    return {(each["step"], each["name"]) for each in rows}


def report(old, serial):
    assert old.station("report", "--serial", serial, "--out", "a.html").status == 0
    return old.read("a.html")


def test_its_words_are_printed_as_they_were(old):
    printed = json_lines((RELEASE / "doubts.jsonl").read_text("utf-8"))
    assert holds(old.station("results", "--json").json, printed)


@pytest.mark.parametrize("lot", CLOSE_CALLS)
def test_a_close_call_ends_only_when_its_limit_moves(old, lot):
    step, name, same, wide = CLOSE_CALLS[lot]
    assert [each["after"] for each in rejudged(old, lot, step, name, same)] == ["ERROR"] * 6
    assert [each["after"] for each in rejudged(old, lot, step, name, wide)] == ["PASS"] * 6


@pytest.mark.parametrize("lot", CLOSE_CALLS)
def test_a_close_call_is_a_sound_value_to_learn_from(old, lot):
    assert CLOSE_CALLS[lot][:2] in names(proposed(old, lot)["limits"])


def test_an_unsettled_value_with_no_limit_passes_no_new_one(old):
    changes = rejudged(old, "counting", "histogram", "missing_codes", 1000)
    assert [each["after"] for each in changes] == ["ERROR"] * 6
    assert "too few were due to tell" in changes[0]["reason"]


def test_an_unsettled_value_is_not_learned_from(old):
    found = proposed(old, "counting")
    assert ("histogram", "dnl_min_lsb") in names(found["unlimited"]) - names(found["limits"])
    assert found["set_apart"] == {}


def test_a_misfit_outlasts_its_limit(old):
    (change,) = rejudged(old, "misfit-limited", "linearity", "inl_max_lsb", 50)
    assert change["after"] == "ERROR"
    assert "does not fit the model" in change["reason"]


def test_a_warning_of_a_misfit_keeps_limits_off_its_step(old):
    found = proposed(old, "misfit")
    assert ("linearity", "inl_max_lsb") in names(found["unlimited"])
    for limit in found["limits"]:
        assert (limit["name"], limit["channels"][0]) != ("inl_max_lsb", "ch0")


def test_a_board_that_was_not_changed_is_not_learned_from(old):
    assert list(proposed(old, "same")["set_apart"]) == ["SAME-7"]


def test_a_run_that_its_stage_refused_is_told_from_an_error(old):
    with old.start("serve", "--port", 0) as server:
        try:
            get = build_opener(ProxyHandler({})).open
            url = server.stdout.readline().strip()
            refused, lost = (get(f"{url}?find={each}").read() for each in ("FUS", "OUTPUT"))
        finally:
            server.kill()
    assert b">REFUSED</span>" in refused
    assert b">ERROR</span>" in lost


def test_warnings_that_differ_in_their_figures_are_merged(old):
    merged = "sine and again ch0, ch1: clipping: 181 samples are at the limit"
    assert merged in report(old, "CLIPPED")


def test_an_output_that_was_left_on_is_reported(old):
    assert "may be ON: switch it off by hand" in report(old, "OUTPUT-ON")


def test_a_cause_that_was_given_as_a_sentence_is_counted(old):
    (found,) = old.station("stats", "--lot", "shield", "--json").json
    assert {each["name"] for each in found["causes"]} == {"loose shield", "suspect C7 or J1"}


@pytest.mark.parametrize(
    ("lot", "step", "name", "side"),
    [
        ("faint", "sine", "thd_dbc", "high"),
        ("faint", "two-tone", "sfdr_dbc", "low"),
        ("moving", "sine", "sinad_db", "low"),
        ("aliased", "pulse", "high_level", "low"),
    ],
)
def test_a_mere_remark_leaves_a_value_fit_to_pass(old, lot, step, name, side):
    old.write("new.toml", f"[{step}]\n{name} = {{ {side} = 1 }}\n")
    (found,) = old.station("rejudge", "--lot", lot, "--limits", "new.toml", "--json").json
    assert (found["runs"], found["changes"]) == (1, [])


def test_a_plug_ins_doubt_is_no_close_call_whatever_its_words(old, monkeypatch):
    monkeypatch.syspath_prepend(old.folder / "plugin")
    monkeypatch.setattr(TESTS, "_all", type(TESTS)._all.func(TESTS))
    changes = rejudged(old, "ripple", "ripple", "ripple_lsb", 50)
    assert [each["after"] for each in changes] == ["ERROR"]
