"""Time and index columns: which they are, the rate that they give, and gaps in them."""

import numpy as np
import pytest

from station.errors import InputError


def timed(times, form="{:.9g}", header="time,v\n"):
    return header + "".join(f"{form.format(t)},{n % 7}.5\n" for n, t in enumerate(times))


ROUNDINGS = [
    (48800, "{:.18e}", 1e-12),
    (48828.125, "{:.9f}", 1e-8),
    (48800, "{:.6f}", 1e-6),
    (48800, "{:.5f}", 1e-5),
    (1000, "{:.3f}", 1e-12),
    (97793.1, "{:.5e}", 1e-6),
]


@pytest.mark.parametrize(
    ("rate_hz", "form", "error"), [*ROUNDINGS, (48800, "{:.4f}", 1e-4), (48800, "{:.2E}", 1e-4)]
)
def test_rounded_times_give_the_rate(read, rate_hz, form, error):
    capture = read(timed(np.arange(2000) / rate_hz, form))
    assert capture.sample_rate_hz == pytest.approx(rate_hz, rel=error)
    assert capture.warnings == ()


@pytest.mark.parametrize("lost", [1, 500, 998])
@pytest.mark.parametrize(("rate_hz", "form"), [case[:2] for case in ROUNDINGS])
def test_one_lost_sample_is_found(read, rate_hz, form, lost):
    text = timed(np.delete(np.arange(1000), lost) / rate_hz, form)
    with pytest.raises(InputError, match=f"line {lost + 2}: the time goes from .* a gap"):
        read(text, sample_rate_hz=rate_hz)


@pytest.mark.parametrize("header", ["index,v\n", "time (ms),v\n", "#,v\n", "\n"])
def test_a_gap_in_a_count(read, header):
    with pytest.raises(InputError, match=r"line 42: the \w+ goes from 39 to 45"):
        read(timed([*range(40), *range(45, 99)], header=header))


@pytest.mark.parametrize("second", [range(50), range(49, 99)])
def test_a_second_record_or_a_repeated_row(read, second):
    with pytest.raises(InputError, match=r"line 52: .* rows repeat or a new record starts"):
        read(timed(np.r_[0:50, second] / 1000))


def test_slight_jitter_still_gives_a_rate(read):
    times_us = 1000 * np.arange(500) + 4 * np.random.default_rng(1).integers(0, 4, 500)
    assert read(timed(times_us, header="micros,v\n")).sample_rate_hz == pytest.approx(1e3, 1e-5)


def test_irregular_times_give_a_warning_and_no_rate(read):
    capture = read(timed(np.random.default_rng(1).uniform(1, 3, 500).cumsum()))
    assert capture.sample_rate_hz is None
    assert "irregular" in capture.warnings[0]


def test_whole_times_with_no_unit_give_no_rate(read):
    capture = read(timed(range(0, 500, 10)))
    assert capture.sample_rate_hz is None
    assert "no known unit" in capture.warnings[0]


def test_times_win_over_the_header(read):
    capture = read(timed(np.arange(50) / 1e3, header="Sample rate,4000\ntime,v\n"))
    assert capture.sample_rate_hz == 1000
    assert "header says 4000" in capture.warnings[0]


def test_clock_passes_midnight(read):
    capture = read("23:59:59.0,1\n23:59:59.5,3\n00:00:00.0,2\n00:00:00.5,4\n")
    assert capture.sample_rate_hz == 2


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("", "{n}", ["ch0"]),
        ("sample", "{n}", ["sample"]),
        ("", "{n};{n}", ["ch0", "ch1"]),
        ("", "{third};{noise}", ["ch0", "ch1"]),
        ("dac;adc", "{n};{third}", ["dac", "adc"]),
        ("", "{n};{third}", ["ch0"]),
        ("x;y", "{noise};{third}", ["x", "y"]),
        ("T1;delay (ns)", "{noise};{noise}", ["T1", "delay"]),
        ("Sample;Sample 2", "{noise};{third}", ["Sample", "Sample 2"]),
    ],
)
def test_ramps_and_lookalikes_are_channels(read, header, row, names):
    lines = [row.format(n=n, third=n // 3, noise=n * n % 11) for n in range(256)]
    assert [channel.name for channel in read("\n".join([header, *lines])).channels] == names


def test_channels_of_different_rates(read):
    text = "t (s),a,t (s),b\n" + "".join(f"{n / 10},{n % 3},{n / 20},1\n" for n in range(9))
    assert read(text).sample_rate_hz is None
    assert "differ in rate" in read(text).warnings[0]
    assert read(text, channels=["b"]).sample_rate_hz == 20


def test_unlabelled_times_that_repeat_are_no_channel(read):
    times = np.random.default_rng(2).choice([0, 0, 0, 1, 2, 7], 400).cumsum() / 1000
    capture = read(timed(times, header=""))
    assert len(capture.channels) == 1
    assert "irregular" in capture.warnings[1]
