"""Whether a record of tones is flat at its top or bottom, at the rails or inside them."""

import numpy as np

from station.analysis.glitches import code_step
from station.analysis.records import Floats
from station.doubts import Doubt

# An unclipped quantiser stops up to half a step short of the peak.
RAIL_STEPS = 0.6
# Inside the rails, one wide code must not pass for a flat top.
INSIDE_STEPS = 3
_FLAT_SLOPE = 0.5
_SIGMAS = 4
# Even a square wave's fundamental is past one of its levels for less of the time than this.
_MOST_CLIPPED = 0.45
_FEWEST_SAMPLES = 8


def clipping(record: Floats, drive: Floats, rails: tuple[float, float]) -> list[Doubt]:
    """`drive` is the fitted input without its harmonics. `rails` are NaN if they are unknown."""
    count, is_inside, step = 0, False, code_step(record)
    for sign, extreme, rail in ((-1, record.min(), rails[0]), (1, record.max(), rails[1])):
        past = sign * (drive - extreme)
        if extreme == rail and past.max() > RAIL_STEPS:
            count += int(np.sum(record == extreme))
        elif np.mean(past > 0) > _MOST_CLIPPED:
            continue
        elif past.max() > INSIDE_STEPS * step and _is_flat(drive[past > 0], record[past > 0], step):
            count += int(np.sum(past > 0))
            is_inside = not np.isnan(rail)
    if not count:
        return []
    where = "flat, inside the converter's range" if is_inside else "at the limit"
    return [Doubt(f"clipping: {count} samples are {where}. Lower the amplitude", "clipped")]


def _is_flat(inputs: Floats, outputs: Floats, step: float) -> bool:
    """Distortion also lowers a peak, but only clipping gives different inputs the same output."""
    if len(inputs) < _FEWEST_SAMPLES or np.ptp(inputs) <= max(step, 1e-9 * abs(inputs[0])):
        return False
    inputs, outputs = inputs - inputs.mean(), outputs - outputs.mean()
    spread = inputs @ inputs
    slope = inputs @ outputs / spread
    rest = outputs - slope * inputs
    slope_sigma = np.sqrt(rest @ rest / (len(inputs) - 2) / spread)
    return bool(abs(slope) + _SIGMAS * slope_sigma < _FLAT_SLOPE)
