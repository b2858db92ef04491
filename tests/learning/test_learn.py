"""`station learn`, as an engineer and a script use it."""

import json
import signal
import subprocess
from unittest import mock

import pytest

from station.learning.learner import Learner
from tests.workspace import FIXTURE

LEARN = ("learn", "--fixture", FIXTURE, "--out", "out")
RUN = ("run", "out/sequences/production.toml", "--fixture", FIXTURE, "--json")


def lines(*serials):
    return "".join(f"{serial}\n" for serial in serials)


def stored_serials(workspace):
    return [run["serial"] for run in workspace.station("results", "--json").json]


@pytest.mark.slow
def test_bad_boards_are_set_apart_and_the_files_judge_a_lot_on_another_generator(small):
    small.give_faults(
        {
            "DEAD": ["ch1 dead"],
            "<b>CAP": ["ch0 part C3 2.2"],
            "CODE": ["ch1 missing-code 33"],
            "GAIN": ["ch0 gain 1.06"],
        }
    )
    good = [f"G{number}" for number in range(12)]
    boards = ["DEAD", *good[:5], "<b>CAP", "CODE", *good[5:]]
    outcome = small.station(*LEARN, "--json", stdin=lines(*boards))
    *each_board, summary = outcome.json
    assert (outcome.status, [each["serial"] for each in each_board]) == (0, boards)
    assert (summary["boards"], "serial" in summary) == (good, False)
    assert summary["set_apart"].keys() == {"DEAD", "<b>CAP", "CODE"}
    assert "&lt;b&gt;CAP" in small.read("out/learning.html")

    small.make_imperfect(generator_gain_error_pct=-1.0, generator_offset_error_v=0.005)
    lot = small.station(*RUN, stdin=lines("N1", "N2", "<b>CAP", "CODE", "GAIN")).json
    assert [run["verdict"] for run in lot] == ["PASS", "PASS", "FAIL", "FAIL", "FAIL"]
    assert lot[0]["warnings"] == []

    before = small.read("out/limits/production.toml")
    again = small.station(*LEARN, "--serial", "G0")
    assert (again.status, small.read("out/limits/production.toml")) == (2, before)
    assert "would overwrite" in again.err


@pytest.mark.slow
def test_a_stopped_learning_goes_on_and_tests_no_board_again(small, monkeypatch):
    # The other process has the usual waits, and both must choose the same steps.
    monkeypatch.undo()
    small.edit(FIXTURE, "channels = 2 ", "channels = 1 ")
    boards = [f"G{number}" for number in range(5)]
    with small.start(*LEARN, "--json", stdin=subprocess.PIPE) as process:
        for serial in boards[:2]:
            process.stdin.write(lines(serial))
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["serial"] == serial
        process.kill()

    def add_and_press_ctrl_c(learner, run, add=Learner.add):
        add(learner, run)
        if run.serial == boards[2]:
            signal.raise_signal(signal.SIGINT)

    with mock.patch.object(Learner, "add", add_and_press_ctrl_c):
        assert small.station(*LEARN, stdin=lines(*boards)).status == 130
    assert not (small.folder / "out/sequences").exists()

    too_few = small.station(*LEARN, stdin=lines(*boards[:3]))
    assert (too_few.status, "Too few good boards: 3" in too_few.err) == (2, True)
    outcome = small.station(*LEARN, stdin=lines(*boards))
    assert (outcome.status, "Probed" in outcome.out) == (0, False)
    assert "5 boards say little" in outcome.out
    assert stored_serials(small) == boards

    small.edit(FIXTURE, "full_scale_vpp = 5.0", "full_scale_vpp = 5.1")
    for written in ("sequences", "limits", "learning.html"):
        (small.folder / "out" / written).rename(small.folder / f"old-{written}")
    assert "had another board" in small.station(*LEARN, "--serial", "G9").err


@pytest.mark.parametrize(
    ("fault", "words", "runs"),
    [("ch1 dead", "ch1: dead", 0), ("ch0 missing-code 700", "missing code", 5)],
)
@pytest.mark.slow
def test_a_fault_on_every_board_is_reported_early_and_not_learned(small, fault, words, runs):
    boards = [f"G{number}" for number in range(30)]
    small.edit(FIXTURE, "bits = 12", "max_samples = 8192\nbits = 12")
    small.give_faults({serial: [fault] for serial in boards})
    outcome = small.station(*LEARN, stdin=lines(*boards))
    assert (outcome.status, words in outcome.err) == (2, True)
    assert not (small.folder / "out/sequences").exists()
    assert len(stored_serials(small)) == runs


def test_a_damaged_progress_file_and_a_file_for_a_folder_are_refused(small):
    small.write("out", "")
    assert "is a file" in small.station(*LEARN, "--serial", "A").err
    (small.folder / "out").unlink()
    (small.folder / "out").mkdir()
    small.write("out/learning.json", "{")
    assert "is damaged" in small.station(*LEARN, "--serial", "A").err
