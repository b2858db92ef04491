import numpy as np
import pytest

from tests.signals import FS_HZ, AnalogSquare, quantise, tone
from tests.workspace import station

KINDS = ("pulse", "sine", "two-tone", "histogram")


@pytest.fixture
def analyze(tmp_path):
    def analyze(kind, samples, *options):
        np.savetxt(tmp_path / "capture.csv", np.transpose(samples), delimiter=",")
        return station("analyze", kind, tmp_path / "capture.csv", "--json", *options)

    return analyze


def only(outcome):
    assert outcome.status == 0, outcome.err
    (channel,) = outcome.json[0]["channels"]
    return channel


def test_an_ideal_five_bit_converter(analyze):
    """The worked example: 5 cycles in 64 samples, and 6.02 · 5 + 1.76 dB at full scale."""
    codes = np.floor(tone(5, 64, 15.999))
    power = np.abs(np.fft.fft(codes)[1:]) ** 2
    by_definition_db = 10 * np.log10(2 * power[4] / (power.sum() - 2 * power[4]))
    channel = only(analyze("sine", codes, "--bits", 5))
    assert channel["sinad_db"] == pytest.approx(by_definition_db, abs=0.2)
    assert channel["sinad_db"] == pytest.approx(31.6, abs=0.5)
    assert channel["enob_bits"] == pytest.approx(5, abs=0.15)
    assert channel["frequency_hz"] is None


def test_linearity_gives_the_step_of_a_heavy_top_bit_and_a_plot(analyze, tmp_path):
    inputs = tone(61.7, 8192, 520) + np.random.default_rng(0).normal(0, 0.5, 8192)
    codes = quantise(inputs - (inputs >= -0.5), 10)
    channel = only(analyze("linearity", codes, "--bits", 10, "--plot", tmp_path / "plot.svg"))
    found = [channel[f"{name}_lsb"] for name in ("inl_min", "inl_max", "dnl_min", "dnl_max")]
    assert found == pytest.approx([-0.5, 0.5, 0, 1], abs=0.15)
    assert (channel["flags"], channel["fits_model"]) == ([], True)
    assert "DNL" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    for kind in ("linearity", "histogram"):
        flagged = only(analyze(kind, codes, "--bits", 10, "--source-thd", -55))
        assert flagged["flags"] == ["source-limited"]
    outcome = analyze("linearity", codes)
    assert (outcome.status, "--bits" in outcome.err) == (2, True)


def test_an_eight_bit_converter_that_lacks_code_33(analyze):
    codes = quantise(tone(1237.3, 65536, 131), 8) + 128
    codes[codes == 33] = 34
    channel = only(analyze("histogram", codes, "--bits", 8, "--coding", "unsigned"))
    assert (channel["missing_codes"], channel["unproven_codes"]) == ([33], [])
    assert (channel["codes_exercised"], channel["dnl_min_lsb"]) == (255, -1)
    assert channel["dnl_max_lsb"] == pytest.approx(1, abs=0.05)


def test_a_pulse_is_aligned_to_the_analog_truth(analyze):
    square = AnalogSquare()
    channel = only(analyze("pulse", np.round(square.sampled(start=0.3)), "--fs", FS_HZ))
    assert channel["aligned"] == pytest.approx(square.aligned(), abs=0.6)
    assert channel["period_samples"] == pytest.approx(FS_HZ / 763, abs=1e-3)


def test_two_tones_through_a_cubic(analyze):
    pair = tone(301.2, 8192) + tone(377.7, 8192)
    channel = only(analyze("two-tone", pair + 1e-3 * pair**3, "--fs", FS_HZ))
    assert channel["imd3_dbc"] == pytest.approx(20 * np.log10(0.75e-3 / (1 + 2.25e-3)), abs=0.05)


def test_enob_is_null_without_a_full_scale(analyze):
    channel = only(analyze("sine", np.round(tone(31, 1024, 1000)), "--fs", 1024))
    assert channel["enob_bits"] is None
    assert channel["frequency_hz"] == pytest.approx(31, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("samples", "reason"),
    [([7.0] * 512, "flat"), ([1, 2, 3], "too short"), ([*range(511), np.nan], "non-finite")],
)
def test_no_number_from_garbage(analyze, kind, samples, reason):
    outcome = analyze(kind, samples)
    assert outcome.status == 3
    (channel,) = outcome.json[0]["channels"]
    assert channel.pop("problem").startswith(reason)
    assert not any(value for key, value in channel.items() if key not in ("name", "warnings"))


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_record_cannot_be_measured(tmp_path, kind):
    np.save(tmp_path / "empty.npy", np.zeros(0))
    assert station("analyze", kind, tmp_path / "empty.npy").status == 3


def test_a_dead_channel_leaves_the_others_measured(analyze):
    outcome = analyze("sine", [np.round(tone(31, 1024, 1000)), np.zeros(1024)])
    assert outcome.status == 3
    assert [each["sinad_db"] is None for each in outcome.json[0]["channels"]] == [False, True]


@pytest.mark.parametrize(
    "options",
    [
        ("--fs", 0),
        ("--fs", "nan"),
        ("--band", 1, 2),
        ("--fs", 1e3, "--band", 9, 2),
        ("--channel", "x"),
        ("--plot", "a.doc"),
    ],
)
def test_a_wrong_option_is_refused(analyze, options):
    outcome = analyze("sine", np.round(tone(31, 1024, 1000)), *options)
    assert (outcome.status, outcome.out) == (2, "")


@pytest.mark.parametrize(
    ("kind", "samples", "label"),
    [
        ("pulse", AnalogSquare().sampled(), "After alignment"),
        ("sine", tone(31, 1024, 1000), "worst spur"),
        ("two-tone", tone(31, 1024, 500) + tone(47, 1024, 500), "2f1-f2"),
        ("histogram", tone(31.3, 8192, 100), "INL"),
    ],
)
def test_each_kind_has_a_plot(analyze, tmp_path, kind, samples, label):
    only(analyze(kind, np.round(samples), "--plot", tmp_path / "plot.svg"))
    assert label in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_signed_codes_in_unsigned_words_are_unwrapped_or_warned_of(tmp_path):
    codes = np.round(2047 * np.sin(0.1313 * np.arange(4096))).astype(np.int16)
    np.save(tmp_path / "dump.npy", (codes & 0xFFF).astype(np.uint16))
    command = ("analyze", "sine", tmp_path / "dump.npy", "--bits", 12, "--fs", 1)
    assert "two's complement" in station(*command).err
    (channel,) = station(*command, "--coding", "signed", "--json").json[0]["channels"]
    assert channel["sinad_db"] == pytest.approx(6.02 * 12 + 1.76, abs=0.3)


@pytest.mark.parametrize(("true", "claimed"), [("sine", "ramp"), ("ramp", "sine")])
def test_the_wrong_stimulus_is_warned_of(tmp_path, true, claimed):
    wave = np.sin(0.01313 * np.arange(20000))
    np.save(tmp_path / "a.npy", np.round(120 * (wave if true == "sine" else np.arcsin(wave))))
    for stimulus in (true, claimed):
        warned = station("analyze", "histogram", tmp_path / "a.npy", "--stimulus", stimulus).err
        assert (f"fit a {true}" in warned) == (stimulus == claimed)
