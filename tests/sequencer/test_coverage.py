"""Warnings for what a sequence leaves unjudged."""

import pytest

from station.sequencer.coverage import judged_channels
from station.sequencer.plan import read_plan
from tests.workspace import CHECK, FIXTURE, LIMITS, RUN, SEQUENCE, Workspace

SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 4.7, "samples": 1024}
PULSE = {"test": "pulse", "frequency_hz": 763, "amplitude_vpp": 3}
DC = {"test": "dc"}
SWEEP = SINE | {"frequency_hz": [500, 1000]}
READ = {"test": "command", "send": "*IDN?", "expect": "(?P<maker>\\w+)"}
RECORD = {"record_only": True}
SNR = "snr_db = { low = 60 }\n"
JUDGED = f"[sine]\n{SNR}"
OFF = '[pulse]\nwindow = ""\nspikes = { high = 0 }\n'


def warnings(workspace, sequence=SEQUENCE, **options):
    return read_plan(workspace.folder / sequence, workspace.folder / FIXTURE, **options).warnings


@pytest.mark.parametrize(
    ("steps", "limits", "starts"),
    [
        ([PULSE], OFF, ["pulse: the golden window is off"]),
        ([PULSE | RECORD], OFF, []),
        ([SWEEP], JUDGED + '["sine@500Hz"]\nwindow = ""', ["sine@500Hz: the golden window"]),
        ([SINE, DC], JUDGED, ["dc: no limit judges this step"]),
        ([SINE, DC | RECORD], JUDGED, []),
        ([SWEEP], f'["sine@500Hz"]\n{SNR}', ["sine@1000Hz: no limit"]),
        (
            [SINE, DC | {"channels": ["ch0", "ch1"]}],
            JUDGED + "[dc.channels.ch0]\noffset_lsb = { high = 9 }",
            ["dc ch1: no limit judges this channel"],
        ),
        ([SINE | {"channels": [f"ch{n}" for n in range(7)]}], JUDGED, ["no limit judges ch7,"]),
        ([SINE | {"channels": ["ch0"]}, DC | RECORD], JUDGED, []),
        ([SINE, READ], JUDGED, ["command: no limit"]),
        ([SINE, READ | RECORD], JUDGED, []),
        ([READ | {"expect": "(?P<uid>.+)"}, {"test": "prompt", "text": "Fit JP1."}], "", []),
    ],
)
def test_what_is_not_judged_is_named(workspace, steps, limits, starts):
    found = warnings(workspace.steps(*steps, limits=limits))
    assert len(found) == len(starts)
    assert all(map(str.startswith, found, starts))


def test_a_limit_on_glitches_judges_no_channel():
    assert judged_channels({"a": {"glitches": 0}, "b": {"glitches": 0, "snr_db": 0}}) == ["b"]


@pytest.mark.parametrize("limits", [OFF, JUDGED + '[pulse]\nwindow = "not-yet-built.json"'])
def test_a_golden_capture_misses_no_window(workspace, limits):
    workspace.steps(PULSE, *[SINE] * ("sine" in limits), limits=limits)
    assert warnings(workspace, golden=True) == []


@pytest.mark.parametrize("board", ["reference", "mcu", "audio", "daq"])
def test_the_shipped_sequences_judge_everything(tmp_path, board):
    workspace = Workspace(tmp_path, board)
    found = [warnings(workspace, file) for file in tmp_path.glob("sequences/*.toml")]
    assert found
    assert not any(found)


def test_check_and_run_say_it_once_and_every_run_stores_it(workspace):
    workspace.steps(PULSE, limits="[pulse]\nspikes = { high = 0 }").write("off.toml", OFF)
    assert warnings(workspace, limits=workspace.folder / LIMITS) == []
    for command in ((*CHECK, "--files-only"), (*RUN, "--serial", "A", "--serial", "B")):
        outcome = workspace.station(*command, "--limits", "off.toml")
        assert (outcome.status, outcome.out.count("window is off")) == (0, 1)
    stored = workspace.station("results", "--json").json
    assert ["window is off" in run["warnings"][-1] for run in stored] == [True, True]
