"""The public libraries that the measurements are compared with, each called as its manual says.

Install them with `pip install ".[benchmarks]"`.
"""

from functools import cache

import adctoolbox
import genalyzer as gn
import numpy as np


def adctoolbox_sine(codes, bits):
    """Return SINAD, THD and SFDR, with its default Hann window and our count of harmonics."""
    found = adctoolbox.analyze_spectrum(
        codes.astype(float), max_scale_range=2.0**bits, max_harmonic=6, create_plot=False
    )
    return found["sndr_dbc"], found["thd_dbc"], found["sfdr_dbc"]


@cache
def _genalyzer_setup():
    # Four bins either side hold the main lobe of a Blackman-Harris window.
    key, side_bins = "sine", 4
    gn.fa_create(key)
    gn.fa_analysis_band(key, "fdata*0.0", "fdata*1.0")
    gn.fa_max_tone(key, "A", gn.FaCompTag.SIGNAL, side_bins)
    gn.fa_hd(key, 6)
    for group in (gn.FaSsb.DEFAULT, gn.FaSsb.DC, gn.FaSsb.SIGNAL, gn.FaSsb.WO):
        gn.fa_ssb(key, group, side_bins)
    gn.fa_fsample(key, 1.0)
    return key


def genalyzer_sine(codes, bits):
    size, window = len(codes), gn.Window.BLACKMAN_HARRIS
    spectrum = gn.rfft(
        codes, bits, 1, size, window, gn.CodeFormat.TWOS_COMPLEMENT, gn.RfftScale.DBFS_SIN
    )
    found = gn.fft_analysis(_genalyzer_setup(), spectrum, size)
    thd_dbc = 20 * np.log10(found["hd_rss"] / found["A:mag"] + 1e-30)
    return found["sinad"], thd_dbc, found["sfdr"]


def adctoolbox_linearity(codes, bits):
    """Return DNL and INL."""
    found = adctoolbox.analyze_inl_from_sine(
        codes + 2 ** (bits - 1), num_bits=bits, create_plot=False
    )
    return found["dnl"], found["inl"]


def adctoolbox_sampling(codes, cores, rate_hz, tone_hz):
    """Return jitter, and the spreads of offset, gain in per cent and skew.

    It is given the true frequency, and for jitter one core's samples, which no mismatch disturbs.
    """
    codes = codes[: len(codes) // cores * cores]
    each = adctoolbox.extract_mismatch_sine(codes, cores, rate_hz, tone_hz)
    cycles = cores * tone_hz / rate_hz
    noise = adctoolbox.analyze_error_by_phase(
        codes[::cores], norm_freq=abs(cycles - round(cycles)), create_plot=False
    )
    jitter_s = noise["pm_noise_rms_rad"] / (2 * np.pi * tone_hz)
    return jitter_s, np.ptp(each["offset"]), 100 * np.ptp(each["gain"]), np.ptp(each["skew"])


def genalyzer_linearity(codes, bits):
    dnl = gn.dnl(gn.hist(codes, bits), gn.DnlSignal.TONE)
    return dnl, gn.inl(dnl, gn.InlLineFit.END_FIT)


def openhtf_test(count, folder):
    """Return a call that judges `count` measurements in one phase, and writes its JSON record."""
    import openhtf
    from openhtf.output.callbacks.json_factory import OutputToJSON
    from openhtf.util import console_output

    names = [f"value_{number}" for number in range(count)]

    @openhtf.measures(*(openhtf.Measurement(name).in_range(minimum=1.0) for name in names))
    def phase(test):
        for name in names:
            test.measurements[name] = 70.1

    console_output.CLI_QUIET = True
    test = openhtf.Test(phase)
    test.add_output_callbacks(OutputToJSON(str(folder / "{dut_id}.{start_time_millis}.json")))
    return lambda: test.execute(test_start=lambda: "SN1")
