"""Captures that share one question to the generator are no less proved by it."""

import pytest

from tests import wire

CROSSTALK = {"test": "crosstalk", "frequency_hz": 1e3, "amplitude_vpp": 4.5, "settle_s": 0.0}
SINE = {"test": "sine", "frequency_hz": 1e3, "amplitude_vpp": 4.7, "samples": 1024}
LIMITS = "[crosstalk]\nown_gain_db = { low = -0.2 }\n[sine]\nsinad_db = { low = 66 }\n"
VERIFY = rb"^OUTP1\?;"


@pytest.fixture
def crosstalk_then_sine(workspace, monkeypatch):
    # However slow this machine is, the nine captures count as short.
    monkeypatch.setattr("station.bench.stimulus._LONGEST_UNPROVEN_S", 60)
    return lambda: workspace.steps(CROSSTALK, SINE, limits=LIMITS).run("SN1").json[0]


def questions(taps):
    return sum(line.startswith("OUTP1?;") for line in taps.generator.heard)


def test_short_captures_of_one_stimulus_share_one_question(taps, crosstalk_then_sine):
    assert crosstalk_then_sine()["verdict"] == "PASS"
    assert (taps.daq.heard.count("ACQ:DATA?"), questions(taps)) == (10, 2)


@pytest.mark.parametrize(("capture_s", "expected"), [(0.95, 6), (1.05, 10)])
def test_no_capture_waits_past_a_second_for_its_question(
    taps, workspace, monkeypatch, capture_s, expected
):
    def clock_s():
        """Time passes only in captures, and is ahead of the driver's real clock."""
        return 1e9 + capture_s * taps.daq.heard.count("ACQ:DATA?")

    for module in ("stimulus", "site_bench"):
        monkeypatch.setattr(f"station.bench.{module}.perf_counter", clock_s)
    assert workspace.steps(CROSSTALK, SINE, limits=LIMITS).run("SN1").status == 0
    # Nine captures of one stimulus, in pairs or singly, and then one of another.
    assert questions(taps) == expected


@pytest.mark.parametrize("key", ["VOLT 4", "VOLT 9", "OUTP1 OFF"])
def test_a_key_pressed_among_them_is_named_and_judges_nothing(
    taps, shared_bench, crosstalk_then_sine, key
):
    def press_key(send, reply):
        wire.ask(shared_bench.addresses["generator"], f"{key};*OPC?")
        send(reply)

    taps.daq.spoil(rb"ACQ:DATA\?", press_key, skip=3)
    run = crosstalk_then_sine()
    assert (run["verdict"], run["measurements"]) == ("ERROR", [])
    assert "its keys" in run["error"]
    assert not taps.output_is_on()


@pytest.mark.parametrize(("longest_s", "lost", "captures"), [(60, 0, 19), (1e-6, 3, 14)])
def test_a_lost_answer_has_the_step_start_again(
    taps, crosstalk_then_sine, monkeypatch, longest_s, lost, captures
):
    monkeypatch.setattr("station.bench.stimulus._LONGEST_UNPROVEN_S", longest_s)
    taps.generator.spoil(VERIFY, wire.close_midway, skip=lost)
    run = crosstalk_then_sine()
    assert (run["verdict"], len(run["retries"])) == ("PASS", 1)
    assert taps.daq.heard.count("ACQ:DATA?") == captures


def test_captures_that_cannot_be_proved_give_no_verdict(taps, crosstalk_then_sine):
    taps.generator.spoil(VERIFY, wire.close_midway, times=2)
    run = crosstalk_then_sine()
    assert (run["verdict"], run["measurements"]) == ("ERROR", [])
