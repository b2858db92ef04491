"""Every driver against its emulator, judged by the voltage at the board's input."""

import math
import re
from itertools import permutations

import pytest

from drivers import InstrumentError, UnsupportedError, Waveform
from station.sim.options import GENERATORS
from tests.drivers.wired import started
from tests.workspace import FIXTURE, values

TONES_HZ = (101 * 48800 / 4096, 127 * 48800 / 4096)
SINE = Waveform("sine", 1000, 2.0, 0.25)
# Between them, these are at each limit that one setting puts on another.
WAVEFORMS = (
    Waveform("sine", 762.939453125, 19.0),
    Waveform("sine", 10e6, 1.0, -9.0),
    Waveform("dc", offset_v=9.5),
    Waveform("dc", offset_v=-9.0),
    Waveform("triangle", 100, 1.0, 9.0),
    Waveform("square", 763, 3.0, 0.5),
    Waveform("square", 763, 3.0, edge_s=1e-6),
    Waveform("square", 5e6, 18.0, edge_s=20e-9),
    Waveform("sine", TONES_HZ[0], 18.0, second_hz=TONES_HZ[1]),
    Waveform("sine", TONES_HZ[0], 2.0, 8.0, second_hz=2 * TONES_HZ[0]),
    Waveform("triangle", 200, 10.0, dither_vpp=8.0),
    # These two are for a unipolar board: a wrong order of their settings would go below 0 V.
    Waveform("sine", 300, 1.0, 0.5),
    Waveform("sine", 300, 3.2, 1.65),
)
# What a person can do at the front panel.
KEYS = {
    "keysight-33500": ("OUTP:LOAD 50", "VOLT 9", "FREQ 1001", "FUNC SQU", "OUTP OFF"),
    "rigol-dg1000z": ("OUTP:LOAD 50", "VOLT 9", "FREQ 1001", "FUNC DC", "OUTP OFF"),
    "siglent-sdg": (
        *("C1:OUTP LOAD,50", "C1:BSWV AMP,9", "C1:BSWV FRQ,1001"),
        *("C1:BSWV WVTP,DC", "C1:OUTP OFF"),
    ),
    "tektronix-afg3000": ("OUTP:IMP 50", "VOLT 9", "FREQ 1001", "FUNC SQU", "OUTP OFF"),
}

pytestmark = pytest.mark.parametrize("model", GENERATORS)


def possible(model):
    return [each for each in WAVEFORMS if not (each.dither_vpp and "tektronix" in model)]


def ideal_spectrum_v(waveform):
    """Return the peak volts at some frequencies, from each shape's Fourier series."""
    peak_v, hz = waveform.amplitude_vpp / 2, waveform.frequency_hz
    if waveform.second_hz:
        return {hz: peak_v / 2, waveform.second_hz: peak_v / 2}
    first, third = {
        "dc": (0, 0),
        "sine": (1, 0),
        "square": (4 / math.pi, 4 / math.pi / 3),
        "triangle": (8 / math.pi**2, 8 / math.pi**2 / 9),
    }[waveform.shape]
    return {hz: first * peak_v, 2 * hz: 0, 3 * hz: third * peak_v} if first else {}


@pytest.mark.parametrize("load_ohm", [math.inf, 50, 600, 1e6])
def test_the_board_gets_each_waveform_across_its_load(model, load_ohm):
    generator, _, emulator = started(model, load_ohm=load_ohm)
    share = 1 if math.isinf(load_ohm) else load_ohm / (load_ohm + 50)
    for waveform in (
        Waveform("square", 100, 3.0, 0.5),
        Waveform("square", 100, 2.0, edge_s=1e-6),
        Waveform("dc", offset_v=-1.5),
        Waveform("sine", 300, 4.0, 0.25, second_hz=700),
        Waveform("sine", 500, 4.0, 0.25, second_hz=700),
        Waveform("triangle", 100, 4.0, -0.25),
        SINE,
    ):
        generator.apply(waveform)
        generator.verify()
        wanted = {0: waveform.offset_v, **ideal_spectrum_v(waveform)}
        found = share * emulator.spectrum_v(list(wanted))
        assert found == pytest.approx(list(wanted.values()), abs=2e-3), waveform


def test_an_edge_is_set_both_ways(model):
    generator, _, emulator = started(model)
    generator.apply(Waveform("square", 763, 3.0, edge_s=0.5e-6))
    assert (emulator.rig.generator.rise_s, emulator.rig.generator.fall_s) == (0.5e-6, 0.5e-6)


def test_dither_is_noise_within_its_stated_peaks(model):
    generator, _, emulator = started(model)
    waveform = Waveform("triangle", 100, 4.0, dither_vpp=0.92)
    if "tektronix" in model:
        with pytest.raises(UnsupportedError, match="dither"):
            generator.check(waveform)
        return
    generator.apply(waveform)
    signal = emulator.rig.generator.signal(1.0)
    rms_v = signal.noise_v_per_root_hz * math.sqrt(signal.noise_bandwidth_hz)
    assert rms_v == pytest.approx(0.92 / 2 / 4.6, rel=0.01)


@pytest.mark.parametrize("by_way_of", [None, Waveform("dc", offset_v=9.0)])
@pytest.mark.slow
def test_no_change_of_waveform_is_refused_or_passes_the_extremes(model, by_way_of):
    generator, cable, emulator = started(model)
    before = Waveform("dc")
    for pair in permutations(possible(model), 2):
        for waveform in filter(None, (pair[0], by_way_of, pair[1])):
            cable.seen_v.clear()
            generator.apply(waveform)
            generator.verify()
            allowed_v = (*before.extremes_v, *waveform.extremes_v)
            assert all(min(allowed_v) - 1e-6 <= v <= max(allowed_v) + 1e-6 for v in cable.seen_v)
            assert emulator.extremes_v() == pytest.approx(waveform.extremes_v)
            before = waveform


def test_any_waveform_can_be_the_first(model):
    generator, cable, _ = started(model)
    for waveform in possible(model):
        generator.start()
        cable.seen_v.clear()
        generator.apply(waveform)
        generator.verify()
        assert (min(cable.seen_v), max(cable.seen_v)) == pytest.approx(waveform.extremes_v)


@pytest.mark.parametrize("key", range(5))
def test_a_key_pressed_during_a_capture_is_caught_and_then_undone(model, key):
    generator, _, emulator = started(model)
    generator.apply(SINE)
    emulator.do(KEYS[model][key])
    with pytest.raises(InstrumentError, match=r"the generator at nowhere reports .* its keys"):
        generator.verify()
    generator.output_off()
    generator.apply(SINE)
    generator.verify()
    assert emulator.spectrum_v([0, 1000]) == pytest.approx([0.25, 1.0], abs=1e-3)


@pytest.mark.parametrize("key", range(4))
def test_a_key_pressed_between_boards_never_reaches_the_next(model, key):
    generator, cable, emulator = started(model)
    generator.apply(SINE)
    generator.output_off()
    emulator.do(KEYS[model][key])
    cable.seen_v.clear()
    with pytest.raises(InstrumentError, match="its keys"):
        generator.apply(SINE)
    assert not cable.seen_v


@pytest.mark.parametrize("shape", ["sine", "square"])
def test_a_changed_load_never_doubles_the_next_amplitude(model, shape):
    generator, cable, emulator = started(model)
    generator.apply(Waveform("sine", 1000, 2.0))
    emulator.do(KEYS[model][0])
    with pytest.raises(InstrumentError, match=r"(LOAD|IMP) as"):
        generator.apply(Waveform(shape, 1000, 3.0))
    assert max(cable.seen_v) == pytest.approx(1.0)


def test_a_second_tone_that_was_changed_between_boards_is_never_added(model):
    keys = {"siglent-sdg": "C2:BSWV AMP,15", "tektronix-afg3000": "VOLT 9"}
    generator, cable, emulator = started(model)
    board = (SINE, Waveform("sine", 1000, 1.0, second_hz=1500))
    for waveform in board:
        generator.apply(waveform)
    generator.output_off()
    emulator.do(keys.get(model, "SUM:AMPL 50"))
    with pytest.raises(InstrumentError, match="its keys"):
        list(map(generator.apply, board))
    assert max(cable.seen_v) == pytest.approx(1.25)


def test_every_output_is_off_after_two_tones(model):
    generator, _, emulator = started(model)
    generator.apply(Waveform("sine", 1000, 1.0, second_hz=1500))
    generator.output_off()
    assert not any(channel.output for channel in emulator.instrument.channels)


def test_the_output_stays_on_through_a_board_where_that_is_safe(model):
    generator, cable, _ = started(model)
    levels = (Waveform("dc", offset_v=each) for each in (0, -2, 2))
    two_tones = Waveform("sine", 1200, 4.5, second_hz=1500)
    for waveform in (Waveform("square", 763, 3), *levels, Waveform("sine", 1000, 4.7), two_tones):
        generator.apply(waveform)
    # A Rigol goes off for each new shape, and a Tektronix for each new table.
    times = 3 if model in ("rigol-dg1000z", "tektronix-afg3000") else 1
    assert (
        sum(bool(re.fullmatch(r"(C1)?:?OUTP1?(:STAT)? ON", each)) for each in cable.sent) == times
    )


def test_an_offset_that_is_not_obeyed_stops_a_swing_that_would_go_below_zero(model):
    generator, cable, emulator = started(model)
    generator.apply(Waveform("sine", 300, 1.0, 0.5))
    exchange = emulator.exchange
    emulator.exchange = lambda data: exchange(data.replace(b"1.65", b"0.6"))
    with pytest.raises(InstrumentError, match=r"not 1\.65"):
        generator.apply(Waveform("sine", 300, 3.2, 1.65))
    assert min(cable.seen_v) == pytest.approx(0)


def test_a_digit_damaged_on_a_serial_cable_never_reaches_the_board(model):
    generator, cable, emulator = started(model, baud=9600)
    generator.apply(Waveform("sine", 300, 1.0))
    exchange = emulator.exchange
    emulator.exchange = lambda data: exchange(data.replace(b"1.25", b"9.25"))
    with pytest.raises(InstrumentError, match=r"not 1\.25"):
        generator.apply(Waveform("sine", 300, 1.25))
    assert max(cable.seen_v) == pytest.approx(0.5)


def test_a_clamped_amplitude_leaves_the_output_off(model):
    generator, cable, emulator = started(model)
    emulator.rig.generator.ceiling_vpp = 1.5
    with pytest.raises(InstrumentError, match=r"(VOLT|AMP).* not 2\. Check"):
        generator.apply(SINE)
    assert not cable.seen_v


def test_the_external_reference_is_used(model):
    generator, _, emulator = started(model, external_reference=True)
    generator.apply(SINE)
    generator.verify()
    assert emulator.rig.generator.external_reference
    assert generator.reports_lock == (model in ("keysight-33500", "rigol-dg1000z"))


@pytest.mark.parametrize(
    ("waveform", "complaint"),
    [
        (Waveform("sine", 300e6, 1), "sine wave of 3e\\+08 Hz"),
        (Waveform("sine", 100, 1, second_hz=300e6), "sine wave of 3e\\+08 Hz"),
        (Waveform("triangle", 2e6, 1), "triangle wave of 2e\\+06 Hz"),
        (Waveform("sine", 100, 1e-3), "0.001 Vpp"),
        (Waveform("sine", 100, 4, 8.5), "limit is 10 V"),
        (Waveform("square", 100, 1, edge_s=1e-9), "edge of 1e-09 s"),
        (Waveform("square", 1e6, 1, edge_s=0.4e-6), "to 3.125e-07 s"),
        (Waveform("square", 100, 1, second_hz=200), "second tone"),
        (Waveform("dc", dither_vpp=1), "dither"),
    ],
)
def test_what_it_cannot_do_is_refused_with_nothing_sent(model, waveform, complaint):
    generator, cable, _ = started(model)
    cable.emulator = None
    for attempt in (generator.check, generator.apply):
        with pytest.raises(UnsupportedError, match=f"at nowhere cannot .*{complaint}"):
            attempt(waveform)


@pytest.mark.slow
def test_the_production_sequence_passes_through_it(model, workspace):
    workspace.edit(FIXTURE, "[virtual]", f'[virtual]\ngenerator = "{model}"')
    (good,) = workspace.run("SN1").json
    assert (good["verdict"], good["retries"]) == ("PASS", [])
    assert good["instruments"]["generator"].lower().startswith(("agilent", model.split("-")[0]))
    assert values(good, "sine", "amplitude_dbfs") == pytest.approx([-0.5] * 8, abs=0.1)


@pytest.mark.parametrize("was_verified", [False, True])
def test_a_turned_offset_knob_never_adds_to_the_next_swing(model, was_verified):
    generator, cable, emulator = started(model)
    generator.apply(Waveform("sine", 1000, 1.0))
    if was_verified:
        generator.verify()
        generator.expire_readback()
    emulator.do("C1:BSWV OFST,3" if model == "siglent-sdg" else "VOLT:OFFS 3")
    with pytest.raises(InstrumentError, match=r"(OFFS|OFST) as"):
        generator.apply(Waveform("sine", 1000, 9.0))
    assert max(cable.seen_v) == pytest.approx(3.5)


def test_an_inverted_output_is_noticed_and_then_undone(model):
    generator, _, emulator = started(model)
    generator.apply(square := Waveform("square", 100, 2.0, 0.5))
    upright_v = emulator.volts()
    emulator.do("C1:OUTP PLRT,INVT" if model == "siglent-sdg" else "OUTP1:POL INV")
    # The makers' guides have it mirrored about its offset.
    assert emulator.volts() == pytest.approx(2 * 0.5 - upright_v, abs=1e-6)
    with pytest.raises(InstrumentError, match=r"(POL|PLRT) as INV"):
        generator.verify()
    generator.apply(square)
    assert emulator.volts() == pytest.approx(upright_v)
