"""Tables of counts, pooled records, and columns that hold no signal."""

import numpy as np
import pytest

from tests.workspace import station

RAMP = ("--bits", 6, "--stimulus", "ramp")
SINE = np.rint(900 * np.sin(0.37 * np.arange(512))).astype(int)


@pytest.fixture
def save(tmp_path):
    def save(name, header, *columns):
        np.savetxt(tmp_path / name, np.transpose(columns), "%d", ",", header=header, comments="")
        return tmp_path / name

    return save


def channels(*arguments, status=0):
    outcome = station(*arguments, "--json")
    assert outcome.status == status, outcome.err
    return outcome.json[0]["channels"]


def counts(hits=400):
    """Return the counts of a ramp over a converter in which code 21 takes the place of 20."""
    counts = np.full(64, hits)
    counts[20:22] = 0, 2 * hits
    return counts


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("ADC code,Hits", (np.arange(64), counts()), ()),
        ("code,count\n-,-", (np.arange(64), counts()), ()),
        ("occurrences,bin", (counts()[counts() > 0], np.flatnonzero(counts())), ()),
        ("", (np.arange(64), counts()), ("--counts",)),
        ("", (counts(),), ("--counts",)),
    ],
)
def test_a_table_of_counts(save, header, columns, options):
    (found,) = channels("analyze", "histogram", save("a", header, *columns), *RAMP, *options)
    assert (found["missing_codes"], found["samples"]) == ([20], 64 * 400)
    assert (found["dnl_min_lsb"], found["dnl_max_lsb"]) == pytest.approx((-1, 1))
    # Poisson's: one over the root of the hits.
    assert found["dnl_uncertainty_lsb"] == pytest.approx(1 / 20, rel=0.15)


def test_counts_are_not_measured_as_a_waveform(save):
    file = save("a", "code,count", [3, 4, 5], [1, 6, 1])
    (found,) = channels("inspect", file)
    assert (found["samples"], found["mean"], found["std"]) == (8, 4, 0.5)
    outcome = station("analyze", "sine", file)
    assert outcome.status == 2
    assert "table of counts" in outcome.err
    assert len(channels("inspect", file, "--no-counts")) == 2


def test_a_transfer_curve_is_no_table_of_counts(save):
    assert len(channels("inspect", save("a", "code,counts", np.arange(64), 4 * np.arange(64)))) == 2


@pytest.mark.parametrize("hits", [20, 400])
def test_unlabelled_counts_name_the_option(save, hits):
    file = save("a", "", np.arange(64), counts(hits))
    assert "give --counts" in station("analyze", "histogram", file, *RAMP).err


def ramp(hits):
    return np.repeat(np.arange(64), counts(hits))


def test_pooled_columns_prove_what_one_cannot(save):
    file = save("a", "x,y,z,trigger", *[ramp(15)] * 3, np.arange(960) < 9)
    assert channels("analyze", "histogram", file, *RAMP)[0]["unproven_codes"] == [20]
    pooled, trigger = channels("analyze", "histogram", file, *RAMP, "--pool")
    assert (pooled["missing_codes"], pooled["samples"]) == ([20], 3 * 960)
    assert trigger["samples"] is None


def test_files_of_any_length_and_counts_are_pooled_by_channel(save):
    files = save("a", "code", ramp(15)), save("b", "code", ramp(9))
    table = save("c", "code,n", np.arange(64), counts(20))
    (found,) = channels("analyze", "histogram", *files, table, *RAMP)
    assert (found["missing_codes"], found["samples"]) == ([20], 64 * 44)
    assert found["dnl_max_lsb"] == pytest.approx(1)


def test_what_should_not_be_pooled(save):
    a, b, c = save("a", "x", SINE), save("b", "x", SINE // 2), save("c", "y", SINE)
    assert "differ by 450 codes" in station("analyze", "histogram", a, b).err
    assert "different channels" in station("analyze", "histogram", a, c).err
    assert "given twice" in station("analyze", "histogram", a, a).err


@pytest.mark.parametrize(
    ("header", "column", "status"),
    [
        ("adc,trigger", 0 * SINE, 0),
        ("adc,gain", 0 * SINE + 8, 0),
        ("", 100 * (np.arange(512) == 0), 0),
        ("ch0,ch1", 0 * SINE, 3),
        ("left,right", 0 * SINE + 8, 3),
        ("reference,adc_out", 0 * SINE, 3),
    ],
)
def test_only_a_dead_channel_spoils_the_file(save, header, column, status):
    file = save("a", header, SINE, column)
    outcome = station("analyze", "histogram", file, "--json")
    good, other = outcome.json[0]["channels"]
    assert (outcome.status, good["problem"]) == (status, None)
    assert other["problem"]
    assert other["name"] in outcome.err
    named = ("--channel", good["name"], "--channel", other["name"])
    assert station("analyze", "histogram", file, *named).status == 3


def test_a_file_of_idle_channels_cannot_be_measured(save):
    channels("analyze", "sine", save("a", "gain,trigger", 0 * SINE, 0 * SINE), status=3)


def test_volts_get_their_enob_from_the_bits_and_a_slip_its_flag(tmp_path):
    places = np.delete(np.arange(4000), 1500)
    np.save(tmp_path / "volts.npy", np.round(500 * np.sin(0.37 * places)) * 5 / 1024)
    outcome = station("analyze", "sine", tmp_path / "volts.npy", "--bits", 10, "--json")
    (channel,) = outcome.json[0]["channels"]
    assert channel["enob_bits"] == pytest.approx(10, abs=0.05)
    assert (channel["flags"], channel["slips"]) == (["slipped"], [1500])
    assert channel["noise_a_rms"] is None
