"""Sines as benches record them: drifting, slipping, clipped, miscoded, and with hum."""

import numpy as np
import pytest
from scipy import signal

from station.analysis import Converter, measure_sine, measure_two_tone
from tests.signals import db

RATE_HZ, N, PEAK = 44100.0, 6000, 6500.0
PLACES = np.arange(N)
FROM_MIDDLE = PLACES / N - 0.5
NOISE = np.random.default_rng(7).normal(0, 0.8, N)


def record(hz=1733.0, places=PLACES, phase_rad=0.0, gain=1.0, baseline=0.0, error=0.0):
    """Return 14-bit codes whose third harmonic is −70 dBc, and the SINAD that the converter has."""
    angle = 2 * np.pi * hz / RATE_HZ * places + phase_rad + 1.1
    applied = PEAK * gain * np.sin(angle) + baseline
    codes = np.round(applied + PEAK * 10**-3.5 * np.sin(3 * angle) + NOISE + error)
    return codes.astype(np.int32), db(PEAK**2 / 2 / np.var(codes - applied))


def measured(codes, sinad_db, *flags, **options):
    result = measure_sine(codes, RATE_HZ, **options)
    assert result.flags == flags
    assert result.sinad_db == pytest.approx(sinad_db, abs=0.15)
    return result


def drift_rad(ppm, hz=1733.0):
    return np.pi * hz / RATE_HZ * N * ppm * 1e-6 * FROM_MIDDLE**2


def tail(size, seconds):
    return size * np.exp(-PLACES / RATE_HZ / seconds)


def mains(hz, size):
    return size * np.sin(2 * np.pi * hz / RATE_HZ * PLACES + 0.7)


@pytest.mark.parametrize(("hz", "ppm"), [(1733, 30), (310, 400), (15200, 3000)])
def test_a_drifting_frequency_is_measured_and_left_out(hz, ppm):
    result = measured(*record(hz, phase_rad=drift_rad(ppm, hz)), "wander")
    assert result.frequency_drift_ppm == pytest.approx(ppm, rel=0.03)
    assert result.sfdr_dbc == pytest.approx(70, abs=0.2)
    assert (result.amplitude_drift_pct, result.baseline_drift) == (0, 0)


def test_drift_in_a_higher_zone_is_a_share_of_the_true_frequency():
    hz = 2 * RATE_HZ + 1733
    result = measured(*record(hz, phase_rad=drift_rad(2, hz)), "wander", expected_hz=hz * 1.001)
    assert result.frequency_drift_ppm == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(
    "baseline",
    [tail(900, 0.03), tail(60, 0.004), tail(400, 0.02) - tail(300, 0.035), 25 * FROM_MIDDLE],
)
def test_a_moving_baseline_is_measured_and_left_out(baseline):
    result = measured(*record(baseline=baseline), "unsettled")
    assert result.baseline_drift == pytest.approx(np.ptp(baseline), rel=0.03)
    assert result.offset == pytest.approx(baseline.mean(), abs=0.1)


def test_all_three_move_at_once():
    moving = record(phase_rad=drift_rad(50), gain=1 + 0.01 * FROM_MIDDLE, baseline=tail(200, 0.05))
    result = measured(*moving, "wander", "unsettled")
    assert result.amplitude_drift_pct == pytest.approx(1, rel=0.02)
    assert result.amplitude == pytest.approx(PEAK, rel=1e-4)


def flicker():
    spectrum = np.fft.rfft(NOISE[::-1]) / np.sqrt(np.arange(N // 2 + 1) + 1)
    return 80 * np.fft.irfft(spectrum)


@pytest.mark.parametrize(
    "error",
    [
        mains(50, 40),
        mains(60, 3) + mains(180, 2),
        mains(9.5, 30),
        mains(1733 + 25, 20),
        flicker(),
        signal.lfilter(*signal.butter(2, 0.01), 40 * NOISE[::-1]),
    ],
)
def test_hum_spurs_and_coloured_noise_count_in_full(error):
    measured(*record(error=error))


def test_less_than_a_cycle_of_mains_counts_in_full():
    codes, sinad_db = record(error=mains(6, 50))
    result = measure_sine(codes, RATE_HZ * 10)
    assert (result.sinad_db, result.flags) == (pytest.approx(sinad_db, abs=0.15), ())


def test_hum_and_a_glitch_still_count_beside_a_tail():
    error = mains(50, 6) + 300 * (PLACES == 2)
    result = measured(*record(baseline=tail(500, 0.04), error=error), "glitch", "unsettled")
    assert "sample 2 " in result.warnings[1]


def test_quick_modulation_counts_and_is_named():
    sidebands = mains(1733 - 33, 15) + mains(1733 + 33, 15)
    assert "too quickly" in measured(*record(error=sidebands), "wander").warnings[0]


@pytest.mark.parametrize("hz", [140, 16100])
@pytest.mark.parametrize(
    ("place", "shift", "words"),
    [(2500, 1, "is lost at"), (5960, -1, "is repeated at"), (700, 100, "lost or repeated at")],
)
def test_a_slip_is_placed_and_left_out(hz, place, shift, words):
    result = measured(*record(hz, places=PLACES + shift * (place <= PLACES)), "slipped")
    assert result.slips == pytest.approx([place], abs=1)
    assert words in result.warnings[0]


@pytest.mark.parametrize(("hz", "packet"), [(1733, 60), (12900, 32), (420, 500)])
def test_a_sample_lost_from_every_packet(hz, packet):
    result = measured(*record(hz, places=PLACES + PLACES // packet), "slipped")
    assert result.slips == pytest.approx(np.arange(packet, N - 3, packet), abs=1)
    assert result.frequency_hz == pytest.approx(hz, rel=1e-5)


@pytest.mark.parametrize(("first", "stop"), [(0, 5), (0, 300), (3000, 3012), (5980, N)])
def test_stale_samples_are_placed_and_left_out(first, stop):
    codes, sinad_db = record()
    codes[first:stop] = codes[first - 1] if first else -700
    assert measured(codes, sinad_db, "slipped").slips == (first,)


def test_slips_that_hide_in_other_errors_give_no_figures():
    codes, _ = record(places=PLACES + (PLACES >= 900), error=mains(50, 30))
    result = measure_sine(codes, RATE_HZ)
    assert result.flags == ("slipped",)
    assert result.problem.startswith("slipped")
    assert np.isnan(result.sinad_db)


@pytest.mark.parametrize("hz", [90, 1733])
@pytest.mark.parametrize(
    "fault", [lambda codes: codes + 150 * (codes > 900), lambda codes: codes | 64]
)
def test_a_faulty_converter_is_not_excused_as_a_slip(hz, fault):
    codes = fault(record(hz)[0])
    angle = 2 * np.pi * hz / RATE_HZ * PLACES
    basis = np.column_stack([np.sin(angle), np.cos(angle), np.ones(N)])
    (sine, cosine, _), (left,), *_ = np.linalg.lstsq(basis, codes)
    measured(codes, db((sine**2 + cosine**2) / 2 / (left / N)))


@pytest.mark.parametrize("converter", [None, Converter(14)])
@pytest.mark.parametrize("noise", [0, NOISE[::-1]])
@pytest.mark.parametrize(("low", "high"), [(-6400, 6400), (-9000, 4000)])
def test_clipping_inside_the_rails(converter, noise, low, high):
    codes = np.round(np.clip(record()[0], low, high) + noise)
    assert measure_sine(codes, RATE_HZ, converter=converter).flags == ("clipped",)


@pytest.mark.parametrize(
    ("misread", "converter", "words"),
    [
        (lambda codes: codes % 2**14, Converter(14, "unsigned"), "as signed 14-bit"),
        (lambda codes: codes % 2**14 - 2**13, None, "as unsigned 14-bit"),
        (lambda codes: codes.astype(np.int16).byteswap(), Converter(16), "bytes swapped"),
        (lambda codes: (codes + 9000).astype(np.uint16).byteswap(), None, "bytes swapped"),
    ],
)
def test_miscoded_samples_are_named_and_read_right(misread, converter, words):
    codes, sinad_db = record()
    result = measured(misread(codes), sinad_db, "miscoded", converter=converter)
    assert words in result.warnings[0]
    assert result.frequency_hz == pytest.approx(1733)


@pytest.mark.parametrize(
    "scaled",
    [lambda codes: 4 * codes, lambda codes: np.round(codes * 3.3 / 2**14 + 1.65, 5), np.float32],
)
def test_full_scale_follows_the_step_of_the_samples(scaled):
    result = measure_sine(scaled(record()[0]), RATE_HZ, converter=Converter(14))
    assert result.amplitude_dbfs == pytest.approx(db((PEAK / 2**13) ** 2), abs=0.03)


def test_volts_with_no_step_have_no_full_scale():
    result = measure_sine((record()[0] + NOISE) / 4000, RATE_HZ, converter=Converter(14))
    assert np.isnan(result.enob_bits)
    assert "full scale is unknown" in result.warnings[0]


def test_clean_records_get_no_flag():
    random = np.random.default_rng(1)
    for length in (64, 256, 1000, 4096):
        cycles = np.exp(random.uniform(np.log(3), np.log(0.48 * length), (150, 1)))
        waves = np.sin(2 * np.pi * cycles * np.arange(length) / length + cycles)
        peaks = 2.0 ** random.integers(6, 23, cycles.shape)
        noise = random.uniform(0, 2, cycles.shape) * random.normal(size=waves.shape)
        codes = np.round(peaks * (waves - 1e-4 * waves**3) + noise)
        assert set(measure_sine(codes, RATE_HZ).flags) == {()}


def test_a_fourth_order_modulator_has_no_floor_from_the_fit():
    length, oversampling = 8192, 128
    shaped = np.diff(np.random.default_rng(2).normal(0, 0.3, length + 4), 4)
    window = np.hanning(length + 1)[:-1]
    in_band = np.abs(np.fft.rfft(shaped * window)[1 : length // 2 // oversampling + 1]) ** 2
    truth_db = db(0.5 / (2 * in_band.sum() / length / (window @ window)))
    wave = np.sin(2 * np.pi * 6.4 * np.arange(length) / length) + shaped
    result = measure_sine(wave, 2 * oversampling, band_hz=(0, 1))
    assert truth_db > 150
    assert (result.sinad_db, result.flags) == (pytest.approx(truth_db, abs=0.3), ())


def test_a_long_record_of_prime_length():
    places = np.arange(131101)
    noise = np.random.default_rng(3).normal(0, 1e-4, len(places))
    wave = np.sin(0.31 * places) + 1e-3 * np.sin(0.7123 * places) + noise
    result = measure_sine(wave, 2 * np.pi, expected_hz=0.31, band_hz=(0, np.pi / 2))
    assert result.sinad_db == pytest.approx(-db(1e-6 + 1e-8), abs=0.02)
    assert (result.sfdr_dbc, result.spur_hz) == pytest.approx((60, 0.7123), rel=1e-3)


def test_the_figures_of_a_data_sheet():
    codes, sinad_db = record()
    result = measure_sine(codes, RATE_HZ, converter=Converter(14), highest_harmonic=4)
    assert result.harmonics_dbc.shape == (3,)
    assert result.harmonics_dbc[1] == pytest.approx(-70, abs=0.25)
    assert result.harmonics_found
    assert result.thd_n_dbc == pytest.approx(-sinad_db, abs=0.02)
    assert result.dynamic_range_db == pytest.approx(db(2**26 / 2 / (0.8**2 + 1 / 12)), abs=0.2)


# From the table of IEC 61672-1.
@pytest.mark.parametrize(("hz", "weight_db"), [(100, -19.1), (1000, 0), (2512, 1.3), (15849, -6.6)])
def test_a_weighting(hz, weight_db):
    time_s = np.arange(44100) / RATE_HZ
    result = measure_sine(np.sin(4321.0 * time_s) + 0.01 * np.sin(2 * np.pi * hz * time_s), RATE_HZ)
    assert db((result.noise_a_rms / result.noise_rms) ** 2) == pytest.approx(weight_db, abs=0.07)


def test_it_says_when_thd_is_only_the_noise():
    result = measure_sine(PEAK * np.sin(0.3 * PLACES) + NOISE, RATE_HZ)
    assert (result.harmonics_found, result.flags) == (False, ())
    assert "noise floor" in result.warnings[0]


def two_tones(hz=(3100.0, 4370.0), places=PLACES, error=0.0):
    """Return codes whose products of the second order are −80 dBc, and of the third −86."""
    drive = sum(np.sin(2 * np.pi * each / RATE_HZ * places + each) for each in hz)
    return np.round(60000 * (drive + 1e-4 * drive**2 + 0.668e-4 * drive**3) + NOISE / 2 + error)


@pytest.mark.parametrize(
    ("codes", "flag"),
    [
        (two_tones(places=PLACES + N * 20e-6 * FROM_MIDDLE**2), "wander"),
        (two_tones(error=tail(3000, 0.05)), "unsettled"),
        (two_tones(places=PLACES + (PLACES > 4000)), "slipped"),
        (two_tones() % 2**18, "miscoded"),
    ],
)
def test_two_tones_are_mended_alike(codes, flag):
    result = measure_two_tone(codes, RATE_HZ)
    assert result.flags == (flag,)
    assert (result.sfdr_dbc, result.imd3_dbc) == pytest.approx((80, -86), abs=0.1)
    assert result.frequency_drift_ppm == pytest.approx(40 if flag == "wander" else 0, rel=0.02)


def test_two_tones_that_clip():
    assert measure_two_tone(np.clip(two_tones(), -1e5, 1e5), RATE_HZ).flags == ("clipped",)


def test_a_product_under_another_order_does_not_stand_for_its_own():
    # 2 f1 + f2 folds onto 2 f2, and 2 f2 + f1 onto f1 + f2.
    result = measure_two_tone(two_tones((RATE_HZ * 3 / 8, RATE_HZ * 5 / 12)), RATE_HZ)
    assert (result.imd2_dbc, result.imd3_dbc) == pytest.approx((-80, -86), abs=0.1)


def test_a_band_for_two_tones():
    result = measure_two_tone(two_tones(error=mains(50, 9e4)), RATE_HZ, band_hz=(1500, 6000))
    assert result.frequencies_hz == pytest.approx((3100, 4370), abs=0.01)
    seen = {name: level for name, level in result.products_dbc.items() if level is not None}
    assert seen == pytest.approx({"2f1-f2": -86, "2f2-f1": -86}, abs=0.2)
    assert result.imd2_dbc is None


def test_a_high_harmonic_beside_the_tone_is_no_wander():
    # A converter with one wide code in 512 makes a comb of harmonics, some of which fold near.
    tones = np.sin(np.outer(np.linspace(2.5, 2.6, 60), np.arange(1024)))
    codes = np.round(1900 * tones + 8 * (1900 * tones / 512 % 1) + NOISE[:1024])
    assert set(measure_sine(codes, RATE_HZ).flags) == {()}


def test_a_slope_that_could_be_mains_counts_and_says_so():
    codes, sinad_db = record(error=3 * FROM_MIDDLE)
    result = measure_sine(codes, N / 0.004)
    assert result.sinad_db == pytest.approx(sinad_db, abs=0.15)
    assert "as mains hum would" in result.warnings[0]


def test_a_tail_under_three_cycles_is_neither_a_slip_nor_wander():
    random = np.random.default_rng(4)
    angles = 2 * np.pi * 3 * PLACES / N + random.uniform(0, 7, (8, 1))
    tails = tail(1, 0.06) * 10 ** random.uniform(3, 5, (8, 1))
    codes = 7e6 * (np.sin(angles) + 1e-4 * np.sin(2 * angles + 1)) + tails + 60 * NOISE
    result = measure_sine(np.round(codes), RATE_HZ)
    assert set(result.flags) == {("unsettled",)}
    assert result.snr_db == pytest.approx(db(7e6**2 / 2 / np.var(60 * NOISE)), abs=0.15)
