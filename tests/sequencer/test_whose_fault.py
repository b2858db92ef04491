"""Where the bench has proved itself, a strange capture is the board's fault, with its cause."""

import time

from station.sequencer import progress
from tests.quality.populations import plan_of

SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 3.0, "samples": 2048}
LEVEL = "amplitude_dbfs = { low = -5, high = 0 }\n"


def test_too_much_gain_is_the_boards_once_another_channel_has_been_right(workspace):
    first, second = SINE | {"channels": ["ch0"]}, SINE | {"name": "other", "channels": ["ch1"]}
    workspace.steps(first, second, limits=f"[sine]\n{LEVEL}[other]\n{LEVEL}")
    every_channel = [f"ch{number} gain 4" for number in range(8)]
    workspace.give_faults({"ONE": ["ch1 gain 4"], "ALL": every_channel})
    one, every = workspace.run("ONE", "ALL").json
    assert (one["verdict"], list(one["causes"])) == ("FAIL", ["ch1"])
    assert every["verdict"] == "ERROR"
    assert "load_ohm" in every["error"]


def test_a_board_that_has_failed_ends_as_fail_whatever_stops_its_test(workspace):
    ask = {"test": "prompt", "text": "Is the LED lit?"}
    workspace.steps(SINE, ask, limits=f"[sine]\n{LEVEL}")
    workspace.give_faults({"DEAD": ["ch3 dead"]})
    # Nobody answers the question, which is an error of the bench.
    good, dead = workspace.run("GOOD", "DEAD").json
    assert good["verdict"] == "ERROR"
    assert (dead["verdict"], dead["error"], list(dead["causes"])) == ("FAIL", None, ["ch3"])
    assert f"the test was stopped, because {good['error']}" in dead["warnings"]


def test_a_long_step_shows_how_far_it_has_come(monkeypatch):
    monkeypatch.setattr(progress, "_TICK_S", 0.001)
    shown = []
    # Ten seconds of samples at the reference board's rate.
    plan = plan_of(SINE | {"samples": 488_000}, SINE | {"name": "short"})
    with progress.showing_progress(plan, lambda *words: shown.append(words)) as on_step:
        on_step("sine")
        while len(shown) < 2:
            time.sleep(0.001)
        on_step("short")
        time.sleep(0.02)
    assert shown[0] == ("sine", "")
    assert shown[1][1].endswith(" of 10 s")
    assert shown[-1] == ("short", "")
