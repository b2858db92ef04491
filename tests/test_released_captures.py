"""Today's analysis gives each release's flags and figures on the captures that it kept.

`released/VERSION/captures/` is written once, by that release's own code, with

    python -m tests.pin_captures tests/released/VERSION/captures

`differences.npz` has one channel of each capture, as the steps from code to code, which compress
well. They come from every virtual board, good and faulty, and some were spoilt afterwards.
`measured.jsonl` has what the release made of them. A figure's `noise` is its standard deviation
over 24 retests of the same board.
"""

from fnmatch import fnmatchcase

import numpy as np
import pytest

from tests.pinned_figures import outcome
from tests.support import ROOT
from tests.workspace import json_lines

# A shift of this share of a figure's noise adds 4 % to its rms error.
SHARE_OF_NOISE = 0.3
ROUNDING = 1e-6

# What has changed on purpose: release, capture, measurement and figure, which may each hold a *.
# Name as little as you can, and give the reason.
DELIBERATE = {
    "0.2.0 daq-pulse-clipped pulse aligned_noise_rms": "it took a gap on an edge for one code",
    "0.2.0 *-sine-lost-block sine [!f]*": "as near the truth, by another fit across the slip",
    "0.2.0 *-sine-*lost-* linearity [!f]*": "it fits afresh after a slip, and keeps every sample",
    "0.2.0 *-sine-drifting-clock linearity *_uncertainty_lsb": "another choice of drift",
    "0.2.0 *-sine-fading linearity *_uncertainty_lsb": "another choice of drift",
    # "0.2.0 mcu-sine-glitch histogram flags": "the reason",
}

PINNED = [
    pytest.param(folder, line, id=f"{folder.parent.name} {line['capture']} {line['measurement']}")
    for folder in sorted(ROOT.glob("tests/released/*/captures"))
    for line in json_lines((folder / "measured.jsonl").read_text("utf-8"))
]


def agrees(now, value, noise=None):
    if noise is None or now is None:
        return now == value
    return abs(now - value) <= SHARE_OF_NOISE * noise + ROUNDING * max(abs(value), 1e-6)


@pytest.mark.parametrize(("folder", "pinned"), PINNED)
def test_a_kept_capture_measures_as_it_did(folder, pinned, request):
    with np.load(folder / "differences.npz") as differences:
        codes = differences[pinned["capture"]].cumsum(axis=-1)
    now = outcome(pinned["measurement"], codes, pinned["board"], pinned["options"])
    figures = pinned["figures"]
    if now["refused"] != figures["refused"]["value"]:
        figures = {"refused": figures["refused"]}
    changed = [
        f"{name} is {now.get(name)}, and was {then}"
        for name, then in figures.items()
        if not agrees(now.get(name), **then)
        and not any(fnmatchcase(f"{request.node.callspec.id} {name}", each) for each in DELIBERATE)
    ]
    assert not changed, "\n".join(changed)
