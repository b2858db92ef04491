"""Golden frames as they would be with one wrong part, for a filter whose netlist is not known."""

import numpy as np

from station.analysis import align_frames
from station.analysis.records import Floats
from station.golden.filter_model import COUPLING
from station.golden.pole_model import PoleModel

# One E12 step either way, halved and doubled.
_FACTORS = 0.82, 1.2, 0.5, 2.0
# The exponents of a part's value in a stage's frequency and Q. In a stage of second order,
# a resistor leaves Q much as it is, one capacitor raises it and the other lowers it.
_POWERS: dict[int, list[tuple[float, ...]]] = {
    1: [(-1,)],
    2: [(-0.5, 0), (-0.5, 0.5), (-0.5, -0.5)],
}
# These two are empirical (table `builds`): the golden frames that each fault is put into, and how
# many times its noise a harmonic must be to be scaled.
_FRAMES_A_FAULT, _STRONG_NOISES = 12, 20


def with_stage_faults(model: PoleModel, frames: Floats) -> Floats:
    """Return aligned frames with each fault of each stage. One that no longer crosses is NaN."""
    faulty = []
    for columns in model.stage_columns.values():
        for powers in _POWERS[len(columns)]:
            for factor in _FACTORS:
                row = model.typical.copy()
                if columns == [COUPLING]:
                    row[COUPLING] /= factor
                else:
                    row[columns] += np.log(factor) * np.array(powers)
                faulty.append(row)
    wrong = np.repeat(model.response(np.array(faulty))[0], _FRAMES_A_FAULT, axis=0)
    golden = frames[np.arange(len(wrong)) % len(frames)]
    spectra = np.fft.rfft(golden)
    seen, typical = spectra[:, model.harmonics], model.response(model.typical[None])[0]
    # A harmonic that is lost in noise gets the model's change, since scaling would scale its noise.
    strong = np.abs(typical) > _STRONG_NOISES * model.noise
    scale = np.where(strong, seen / typical, np.abs(seen[:, :1] / typical[:, :1]))
    spectra[:, model.harmonics] += (wrong - typical) * scale
    levels = golden[:, :1]
    return align_frames(np.fft.irfft(spectra, frames.shape[-1]) - levels).aligned + levels
