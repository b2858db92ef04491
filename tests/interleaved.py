"""Records of a 14-bit converter whose cores differ, and whose clock jitters, by known amounts."""

import numpy as np

RATE_HZ, BITS, SAMPLES = 125e6, 14, 12288
AMPLITUDE, NOISE_LSB = 7300.0, 1.0
HARMONICS_DBC = {2: -86, 3: -80}


def interleaved(
    cycles,
    offsets=(0,),
    gains=(1,),
    skews_s=(0,),
    jitter_s=0.0,
    *,
    amplitude_noise=0.0,
    step_lsb=0.0,
    samples=SAMPLES,
    seed=0,
):
    """`cycles` is the tone's true frequency over the sample rate. Any core may come first."""
    draws = np.random.default_rng(seed)
    places = np.arange(samples) + draws.integers(1000)
    offset, gain, skew_s = (
        np.take(each, places, mode="wrap") for each in (offsets, gains, skews_s)
    )
    late_s = skew_s + jitter_s * draws.standard_normal(samples)
    phase = 2 * np.pi * (cycles * (places + late_s * RATE_HZ) + draws.random())
    wave = np.cos(phase) * (1 + amplitude_noise * draws.standard_normal(samples))
    for order, level_dbc in HARMONICS_DBC.items():
        wave += 10 ** (level_dbc / 20) * np.cos(order * phase + 2 * np.pi * draws.random())
    codes = AMPLITUDE * gain * wave + offset + NOISE_LSB * draws.standard_normal(samples)
    return np.round(codes + step_lsb * (codes > 0))
