"""Write a release's captures and what it measures on them: `python -m tests.pin_captures DIR`."""

import json
import sys
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.interpolate import make_interp_spline

from station.sim.model.generator import Shape
from station.sim.model.rig import Rig
from tests.pinned_figures import outcome
from tests.sim import boards

RETESTS = 24
SPARE_SAMPLES = 40
BOARDS = {
    "reference": {"sample_rate_hz": 48800.0, "bits": 12, "coding": "signed", "full_scale_vpp": 5.0},
    "daq": {"sample_rate_hz": 250000.0, "bits": 16, "coding": "signed", "full_scale_vpp": 20.0},
    "mcu": {
        "sample_rate_hz": 10000.0,
        "bits": 12,
        "coding": "unsigned",
        "full_scale_vpp": 3.3,
        "mid_scale_v": 1.65,
    },
    "audio": {
        "sample_rate_hz": 48000.0,
        "bits": 24,
        "coding": "signed",
        "full_scale_vpp": 5.0,
        "inverting": True,
    },
}


@dataclass
class Case:
    """Frequencies are in cycles a sample, and `swing` is a share of full scale."""

    name: str
    measurements: dict
    samples: int
    shape: Shape = Shape.SINE
    cycles: float = 0.020731
    swing: float = 0.94
    fault: str = ""
    spoil: object = None
    settings: dict = field(default_factory=dict)


def glitch(codes, board):
    codes[[len(codes) // 3, len(codes) // 2 + 11]] //= 2
    return codes


def spike(codes, board):
    codes[len(codes) // 3] -= np.sign(codes[len(codes) // 3] - codes.mean()) * np.ptp(codes) // 4
    return codes


def lost_sample(codes, board):
    return np.delete(codes, len(codes) // 3)


def lost_block(codes, board):
    return np.delete(codes, len(codes) // 2 + np.arange(13))


def fading(codes, board):
    return codes.mean() + (codes - codes.mean()) * np.linspace(1, 0.99, len(codes))


def creeping_baseline(codes, board):
    return codes + np.ptp(codes) / 100 * np.linspace(0, 1, len(codes)) ** 2


def drifting_clock(codes, board):
    at = np.arange(len(codes))
    return make_interp_spline(at, codes, k=7)(at * (1 - 2e-4 * at / len(codes)))


def other_coding(codes, board):
    half = 1 << (board["bits"] - 1)
    return np.where(codes < (0 if board["coding"] == "signed" else half), half, -half) + codes


def cases(name, board):
    """Return a board's cases. Those of many bits are fewer, since they take longer to measure."""
    rate_hz, is_coarse = board["sample_rate_hz"], board["bits"] == 12
    usable = {"usable_codes": (16, 4079)} if name == "mcu" else {}
    sine, pulse, tones = {"sine": {}}, {"pulse": {}}, {"two-tone": {}}
    sweep = {"linearity": usable} | ({} if name == "audio" else {"histogram": usable})
    flawed = sine | {key: each for key, each in sweep.items() if is_coarse or key == "histogram"}
    square = {"shape": Shape.SQUARE, "cycles": 1 / 63.96, "swing": 0.6}
    pair = {"summing": True, "sum_frequency_hz": 0.03083 * rate_hz, "sum_pct": 100}
    two = {"cycles": 0.02459, "swing": 0.45, "settings": pair}
    drifts = [fading, creeping_baseline, drifting_clock]
    high = {"sine": {"expected_hz": 0.11 * rate_hz, "band_hz": (20, 0.41 * rate_hz)}}
    found = [
        Case("sine", sine | sweep, 4096),
        Case("sine-short", sine, 256),
        Case("sine-small", sine, 1024, swing=0.01),
        Case("sine-in-band", high, 1024, cycles=0.11),
        Case("sine-clipped", sine, 1024, swing=1.1),
        Case("sine-distorted", sine | sweep, 4096, fault="distortion -50"),
        Case("sine-stuck-bit", flawed, 2048, fault="stuck-bit 3 0"),
        Case("sine-dead", sine, 512, fault="dead"),
        Case("sine-slow-lost-sample", flawed, 4096, cycles=0.00131, spoil=lost_sample),
        *(
            Case(f"sine-{_label(spoil)}", flawed, 2048, spoil=spoil)
            for spoil in [glitch, lost_sample, lost_block, *drifts, other_coding]
        ),
        Case("two-tone", tones, 2048, **two),
        Case("two-tone-distorted", tones, 2048, fault="distortion -50", **two),
        Case("two-tone-clipped", tones, 1024, **two | {"swing": 0.6}),
        *(
            Case(f"two-tone-{_label(spoil)}", tones, 1024, spoil=spoil, **two)
            for spoil in ([spike, lost_sample, fading] if name == "reference" else [spike])
        ),
        Case("pulse", pulse | {"align": {"level": 2048 if usable else 0}}, 1024, **square),
        Case("pulse-wrong-part", pulse, 1024, fault="part C1 2.0", **square),
        Case("pulse-clipped", pulse, 1024, **square | {"swing": 1.05}),
        Case("pulse-lone", pulse, 400, **square | {"cycles": 1 / 700}),
        *(
            Case(f"pulse-{_label(spoil)}", pulse, 1024, spoil=spoil, **square)
            for spoil in [spike, lost_block, creeping_baseline, other_coding]
        ),
        *(
            Case(f"dc{label}", {"dc": {"span_v": 0.8 * board["full_scale_vpp"]}}, 256, **options)
            for label, options in {
                "": {"shape": Shape.DC},
                "-gain": {"shape": Shape.DC, "fault": "gain 1.05"},
                "-clipped": {"shape": Shape.DC, "fault": "gain 1.5"},
            }.items()
        ),
        Case("overdriven", sweep, 32768 if is_coarse else 16384, cycles=0.000731, swing=1.02),
    ]
    if is_coarse:
        ramp = {"shape": Shape.RAMP, "cycles": 0.000122, "settings": {"ramp_symmetry_pct": 50}}
        counted = {"histogram": usable | {"stimulus": "ramp"}}
        found += [
            Case("ramp", counted, 32768, swing=1.02, **ramp),
            Case(
                "ramp-missing-code", counted, 16384, swing=0.04, fault=_near_middle(board), **ramp
            ),
            Case("crossed-bits", sweep, 8192, cycles=0.000731, fault="crossed-bits 2 3"),
        ]
    return found


def _label(spoil):
    return spoil.__name__.replace("_", "-")


def _near_middle(board):
    return f"missing-code {33 if board['coding'] == 'signed' else 2081}"


def take(rig, case, board):
    """Return the first channel's codes. Those of DC are three rows: mid-scale, low and high."""
    middle_v, full_vpp = board.get("mid_scale_v", 0.0), board["full_scale_vpp"]
    rows = []
    for share in (0, -0.4, 0.4) if case.shape is Shape.DC else (0,):
        boards.apply(
            rig,
            shape=case.shape,
            frequency_hz=case.cycles * board["sample_rate_hz"],
            amplitude_vpp=case.swing * full_vpp,
            offset_v=middle_v + share * full_vpp,
            external_reference=False,
            **case.settings,
        )
        codes = boards.capture(rig, case.samples + 2 * SPARE_SAMPLES)[0, SPARE_SAMPLES:]
        rows.append((case.spoil(codes, board) if case.spoil else codes)[: case.samples])
    return np.rint(rows if case.shape is Shape.DC else rows[0]).astype(np.int32)


def noise_of(name, outcomes):
    """Return a figure's standard deviation, from quartiles so that no stray retest widens it."""
    values = [each[name] for each in outcomes if isinstance(each.get(name), float)]
    low, high = np.percentile(values, [25, 75])
    return float(f"{(high - low) / 1.349 or np.std(values):.2g}")


def pin(folder):
    samples, lines = {}, []
    for name, board in BOARDS.items():
        for case in cases(name, board):
            faults = [f"ch0 {case.fault}"] if case.fault else []
            rig = Rig(boards.board(name, *faults, channels=1), paced=False)
            retests = [take(rig, case, board) for _ in range(RETESTS)]
            capture = f"{name}-{case.name}"
            samples[capture] = np.diff(retests[0], prepend=0).astype(np.int32)
            for measurement, options in case.measurements.items():
                outcomes = [outcome(measurement, codes, board, options) for codes in retests]
                figures = {
                    key: {"value": float(f"{value:.12g}"), "noise": noise_of(key, outcomes)}
                    if isinstance(value, float)
                    else {"value": value}
                    for key, value in outcomes[0].items()
                }
                head = {"capture": capture, "measurement": measurement, "options": options}
                lines.append(json.dumps(head | {"board": board, "figures": figures}) + "\n")
    folder.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(folder / "differences.npz", **samples)
    (folder / "measured.jsonl").write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    # Every retest starts at one phase, so that only noise tells them apart.
    with mock.patch("station.sim.model.rig._UNPACED_START_SPAN_S", 0.0):
        pin(Path(sys.argv[1]))
