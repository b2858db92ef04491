"""The sine and two-tone steps' optional measurements, and what they make of flags."""

from datetime import UTC, datetime

import numpy as np
import pytest

from station.config.model import read_document
from station.runs import Run
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import load_plan
from tests.workspace import FIXTURE, LIMITS, SEQUENCE, Workspace, failures, values

SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 4.7}
TWO_TONE = {"test": "two-tone", "frequencies_hz": [1200, 1700], "amplitude_vpp": 4.7}


def test_a_harmonic_or_product_is_stored_and_judged_only_where_it_has_a_limit(workspace):
    limits = "[sine]\nh3_dbc = { high = -65 }\n[two-tone]\nim_2f1_minus_f2_dbc = { high = -65 }\n"
    workspace.give_faults({"A": ["ch2 distortion -50"]})
    workspace.steps(SINE, TWO_TONE | {"band_hz": [300, 5000]}, limits=limits)
    (run,) = workspace.run("A").json
    assert failures(run) == {("sine", "ch2", "h3_dbc"), ("two-tone", "ch2", "im_2f1_minus_f2_dbc")}
    assert not {"h2_dbc", "frequency_drift_ppm"} & {each["name"] for each in run["measurements"]}

    workspace.write(
        "new.toml", "[sine]\nh2_dbc = { high = 0 }\n[two-tone]\nsfdr_dbc = { low = 0 }\n"
    )
    assert "h2_dbc was not stored" in workspace.station("rejudge", "--limits", "new.toml").out


def test_a_coupling_tail_is_stored_and_costs_no_noise(tmp_path):
    workspace = Workspace(tmp_path, "audio").paced()
    sine = SINE | {"amplitude_vpp": 2, "offset_v": 0.2, "samples": 8192, "settle_s": 0.2}
    workspace.steps(sine, limits="[sine]\ndynamic_range_db = { low = 99 }\n")
    (run,) = workspace.run("A").json
    assert run["verdict"] == "PASS"
    assert min(values(run, "sine", "baseline_drift_lsb")) > 100
    assert "baseline is still moving" in " ".join(run["warnings"])


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (lambda codes: codes[1:], "PASS"),
        (lambda codes: np.delete(codes, 900), "ERROR"),
        (lambda codes: codes[1:] % 4096 - 2048, "FAIL"),
    ],
)
def test_a_mended_channel_never_passes(workspace, spoil, verdict):
    workspace.steps(SINE, limits="[sine]\nsinad_db = { low = 60 }\n")
    sequence, fixture, limits = (
        read_document(workspace.folder / each) for each in (SEQUENCE, FIXTURE, LIMITS)
    )
    plan = load_plan(sequence, fixture, limits=limits)
    (planned,) = plan.steps
    codes = np.round(1900 * np.sin(2 * np.pi * 1000 / 48800 * np.arange(4097))).astype(np.int32)
    (finding,) = planned.step._analyse(1000, plan.fixture, 48800, {}, spoil(codes)[None])
    run = Run("1", "A", None, datetime.now(UTC))
    record_step(run, planned, {"ch0": finding})
    assert verdict_of(run.measurements)[0] == verdict
