"""The filter that a window finds in its golden boards, against the circuits' own equations."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from station.causes import Cause
from station.golden import build_window
from station.golden.pole_model import find_pole_model
from tests.golden import board_models as models
from tests.golden.board_models import BUTTERWORTH, FS_HZ, golden_boards
from tests.golden.parasitic_boards import ParasiticModel

FIRST_ORDER = 0
BUTTERWORTH_QS = [1 / (2 * np.cos(np.radians(angle))) for angle in (15, 45, 75)]


def designed(poles_hz, **options):
    poles = 2 * np.pi * np.array(poles_hz, dtype=complex)
    return models.Model(models.stages(models.sallen_key, poles), step_lsb=2500, **options)


def model_of(frames):
    return find_pole_model(frames.reshape(-1, 64), noise_rms=0.3)


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (BUTTERWORTH, [(6000, q) for q in BUTTERWORTH_QS]),
        (replace(BUTTERWORTH, duty=0.3, step_lsb=2000), [(6000, q) for q in BUTTERWORTH_QS]),
        (designed(5000 * signal.buttap(3)[1]), [(5000, FIRST_ORDER), (5000, 1)]),
        # The aliases that these edges leave in the frames must not be taken for more poles.
        (designed(2500 * signal.buttap(2)[1]), [(2500, 0.707)]),
        (designed([-1000, -4000]), [(1000, FIRST_ORDER), (4000, FIRST_ORDER)]),
        (
            designed([-1500, -6000, *(5000 * signal.buttap(2)[1])]),
            [(1500, FIRST_ORDER), (6000, FIRST_ORDER), (5000, 0.707)],
        ),
    ],
    ids=["even", "duty", "odd", "aliases", "real", "mixed"],
)
def test_the_order_and_the_stages_are_those_of_the_design(design, expected, rng):
    model = model_of(design.draw(rng, 10).frames(rng))
    found = [
        (763 * stage.harmonic, stage.q or FIRST_ORDER) for stage in model.stages(model.typical)
    ]
    assert found == [pytest.approx(stage, rel=0.02) for stage in expected]


def test_a_digital_filter_and_stages_that_are_alike_get_no_model(rng):
    square = np.tile(np.repeat([1000.0, -1000.0], 32), 3)
    digital = np.convolve(square, signal.firwin(47, 0.5), "same")[64:128]
    assert model_of(rng.normal(digital, 0.15, (40, 64))) is None
    assert model_of(models.RC_CASCADE.draw(rng, 10).frames(rng)) is None


@pytest.mark.parametrize(
    ("part", "factor", "stage", "changes"),
    [
        # The frequency goes with 1 / √(R1 R2 C1 C2), and Q with √(C1 / C2).
        ("R1c", 1.2, 3, {"frequency": 1.2**-0.5}),
        ("R1c", 0.5, 3, {"frequency": 0.5**-0.5, "Q": 2 * 0.5**0.5 / 1.5}),
        ("C1b", 0.82, 2, {"frequency": 0.82**-0.5, "Q": 0.82**0.5}),
        # This takes the first stage's Q past the second's.
        ("C2a", 0.4, 1, {"frequency": 0.4**-0.5, "Q": 0.4**-0.5}),
    ],
)
def test_a_wrong_part_is_named_by_its_stage_and_size(window, rng, part, factor, stage, changes):
    # The rails are moved away, since a response that clips is no filter's.
    lot = replace(BUTTERWORTH.nominal(), rails_lsb=(-4096, 4096))
    (frame,) = lot.scaled({part: factor}).frames(rng)[0]
    check = window.check("ch0", frame)
    q = BUTTERWORTH_QS[stage - 1]
    assert check.diagnosis.kind == f"filter stage {stage}"
    assert check.cause.startswith(f"stage at 6.0 kHz, Q {q:.2g}: frequency ")
    said = {
        name: 1 + int(percent) / (100 if way == "high" else -100)
        for name, percent, way in re.findall(r"(\w+) (\d+) % (high|low)", check.cause)
    }
    assert said == pytest.approx(changes, rel=0.03)
    found = check.stages[stage - 1]
    expected = 6000 * changes["frequency"], q * changes.get("Q", 1)
    assert (763 * found.harmonic, found.q) == pytest.approx(expected, rel=0.03)


def test_a_fault_of_no_one_stage_names_none(window, rng):
    lot = BUTTERWORTH.draw(rng, 1, 4)
    for frame in lot.scaled({"C": 1.15}).frames(rng)[0]:
        assert window.check("ch0", frame).diagnosis.kind == "corner low"
    for frame in replace(lot, rails_lsb=(-1000, 1000)).frames(rng)[0]:
        assert window.check("ch0", frame).stages == ()


def test_a_wrong_reel_of_every_capacitor_moves_each_stage_and_swaps_none(window, rng):
    for frame in BUTTERWORTH.draw(rng, 1, 16).scaled({"C": 1.2}).frames(rng)[0]:
        stages = window.check("ch0", frame).stages
        assert [763 * each.harmonic for each in stages] == pytest.approx([5000] * 3, rel=0.1)
        assert [each.q for each in stages] == pytest.approx(BUTTERWORTH_QS, rel=0.1)


def test_a_good_channel_whose_overshoot_touches_a_rail_passes(window, rng):
    # The overshoot of a sixth-order Butterworth is 14.3 %, which takes this step to 1929.
    lot = replace(BUTTERWORTH.nominal(), rails_lsb=(-1920, 1920))
    assert window.check("ch0", lot.frames(rng)[0, 0]).pole_ratio < 1


def test_parasitics_cost_few_good_boards_and_the_coupling_is_a_stage(rng):
    design = ParasiticModel(BUTTERWORTH.stages)
    boards = golden_boards(
        design.draw(rng, 30).frames(rng), sample_rate_hz=FS_HZ, period_samples=FS_HZ / 763
    )
    window = build_window(boards, pool_channels=True)
    band = window.band("ch0")
    assert (band.worst_ratio(design.draw(rng, 200).frames(rng)) > 1).any(axis=1).sum() <= 1
    wrong = [design.draw(rng, 1).scaled({part: 1.2}).frames(rng) for part in design.part_names]
    assert np.mean(band.worst_ratio(np.vstack(wrong)) > 1) >= 0.9
    (frame,) = replace(design, coupling_hz=100).draw(rng, 1, 1).frames(rng)[0]
    check = window.check("ch0", frame)
    assert check.diagnosis.kind == "AC coupling"
    assert 763 * check.stages[-1].harmonic == pytest.approx(100, rel=0.1)


def test_a_board_one_step_off_is_screened_out_of_the_golden_ones(golden_frames, rng):
    frames = golden_frames.copy()
    frames[7, 3] = BUTTERWORTH.nominal().scaled({"R1a": 0.82}).frames(rng)[0, 0]
    window = build_window(golden_boards(frames), pool_channels=True)
    assert [(each.board, each.channel) for each in window.excluded] == [("SN7", "ch3")]


def test_a_stored_cause_of_an_earlier_release_has_no_place():
    fields = {"kind": "gain", "detail": "+3 %", "numbers": [], "suspects": [], "sentence": ""}
    assert str(Cause.from_json(fields)) == "gain (+3 %)"
    assert str(Cause.from_json(fields | {"place": "stage at 1 kHz"})) == "stage at 1 kHz: +3 %"
