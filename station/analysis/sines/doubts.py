"""Why a fitted sine gives no figures, and what to doubt about its harmonics."""

import numpy as np

from station.analysis import spectrum
from station.analysis.fit.steady import RESOLUTION_BINS, ToneFit
from station.analysis.records import Floats, Texts
from station.analysis.sines.fitted_records import ToneRecords
from station.analysis.sines.powers import SinePowers
from station.analysis.thresholds import POOR_FIT_SHARE, SOURCE_MARGIN_DB
from station.doubts import Doubt


def fit_problems(records: ToneRecords, powers: SinePowers, expected_hz: float | None) -> Texts:
    """Return, for each record, why it has no figures, or an empty string."""
    length, bins = records.fit.length, records.fit.bins[:, 0]
    where = f" near {expected_hz:g} Hz" if expected_hz else ""
    problems = np.full(len(bins), "", dtype=object)
    problems[bins > (length - RESOLUTION_BINS) / 2] = (
        "at Nyquist: a tone at half the sample rate has no measurable amplitude"
    )
    # A lone ramp, a step or a drift fits one cycle of a sine, though poorly.
    one_poor_cycle = (bins < 2) & (powers.error > POOR_FIT_SHARE * powers.signal)
    problems[(bins < 0.95) | one_poor_cycle] = (
        "no tone: the record only drifts or steps, or is too short for a whole cycle"
    )
    problems[[flaws.is_broken for flaws in records.flaws]] = (
        "slipped: one tone does not explain the record, even with its breaks left out"
    )
    least_signal = 2 * spectrum.detection_ratio(length) * records.residual.noise_near(bins)
    problems[~(powers.signal > least_signal)] = f"no tone: nothing{where} stands above the noise"
    return problems


def harmonic_doubts(
    fit: ToneFit, powers: SinePowers, thd_dbc: Floats, source_thd_dbc: float | None
) -> list[list[Doubt]]:
    doubts: list[list[Doubt]] = [[] for _ in thd_dbc]
    for row, overlaps in _coinciding_harmonics(fit):
        doubts[row].append(Doubt(f"harmonics coincide and are counted once: {overlaps}"))
    if source_thd_dbc is not None:
        sentence = (
            f"much of the measured THD may be the generator's own {source_thd_dbc:g} dBc, and not "
            "the board's. Only a purer generator, or a filter after it, can tell them apart"
        )
        for row in np.flatnonzero(thd_dbc < source_thd_dbc + SOURCE_MARGIN_DB).tolist():
            doubts[row].append(Doubt(sentence, "source-limited"))
    sentence = "no harmonic clears the noise, so THD is only the noise floor"
    for row in np.flatnonzero(~powers.has_harmonics & ~np.isnan(thd_dbc)).tolist():
        doubts[row].append(Doubt(sentence, "no-harmonic"))
    return doubts


def _coinciding_harmonics(fit: ToneFit) -> list[tuple[int, str]]:
    bins = fit.bins
    tones = np.arange(bins.shape[1])
    earlier = fit.coincident & (tones < tones[:, None])
    on_dc, on_nyquist = bins < RESOLUTION_BINS, bins > (fit.length - RESOLUTION_BINS) / 2
    overlapping = earlier.any(axis=2) | on_dc | on_nyquist

    def target(row: int, tone: int) -> str:
        if on_dc[row, tone] or on_nyquist[row, tone]:
            return "DC" if on_dc[row, tone] else "Nyquist"
        first = earlier[row, tone].argmax()
        return f"H{first + 1}" if first else "the tone"

    def words(row: int) -> str:
        return ", ".join(f"H{k + 1} on {target(row, k)}" for k in overlapping[row].nonzero()[0])

    return [(row, words(row)) for row in np.flatnonzero(overlapping.any(axis=1)).tolist()]
