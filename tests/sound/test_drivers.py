"""The two drivers, on stand-ins for sound devices."""

from time import sleep

import numpy as np
import pytest

from drivers import InstrumentError, Layout, UnsupportedError, Waveform
from drivers.daqs.sound_card import InputOptions, SoundCardDaq
from drivers.generators.sound_card import OutputOptions, SoundCardGenerator
from drivers.transports import transport_for
from tests.sound.fake_portaudio import BLOCK_FRAMES, Device

pytestmark = pytest.mark.system

TONE = Waveform("sine", 1000, 2.0)
WASAPI = "Windows WASAPI"


def generator_at(address="card", timeout_s=5, **options):
    link = transport_for("generator", address, timeout_s=timeout_s)
    return SoundCardGenerator(link, options=OutputOptions(full_scale_vpp=4.0, **options))


def daq_at(address="card", bits=24, coding="signed", timeout_s=5, **options):
    link = transport_for("board", address, timeout_s=timeout_s)
    return SoundCardDaq(link, Layout(2, 48000, bits, coding), InputOptions(warm_up_s=0, **options))


def heard_next(device):
    """Return the next two blocks to leave the connector."""
    since = len(device.played)
    while len(device.played) < since + 2:
        sleep(0.001)
    return np.concatenate(device.played[since : since + 2])


@pytest.mark.parametrize(
    ("waveform", "words"),
    [
        (Waveform("dc", offset_v=0.001), "a DC level of 0.001 V"),
        (Waveform("sine", 1000, 1, 1.65), "an offset of 1.65 V"),
        (Waveform("sine", 9, 1), "9 Hz: its range is 10 to 21600 Hz"),
        (Waveform("sine", 1000, 1, second_hz=22000), "22000 Hz"),
        (Waveform("square", 5000, 1), "square wave of 5000 Hz"),
        (Waveform("triangle", 1000, 1), "triangle wave of 1000 Hz"),
        (Waveform("square", 750, 1, edge_s=1e-6), "an edge of 1e-06 s"),
        (Waveform("square", 750, 1, edge_s=1e-3), "an edge of 0.001 s"),
        (Waveform("sine", 1000, 3.95, dither_vpp=0.1), "4.05 Vpp"),
    ],
)
def test_what_a_card_cannot_make_is_refused_with_no_card_there(waveform, words):
    with pytest.raises(UnsupportedError, match=words):
        generator_at().check(waveform)


def test_a_change_has_left_the_connector_when_the_call_returns(plugged):
    plugged.append(card := Device("card", channels=4, latency_blocks=60, is_all_or_none=True))
    generator = generator_at(outputs=[2, 3])
    generator.output_off()
    assert generator.start() == "card, ALSA"
    generator.apply(TONE)
    assert heard_next(card).std(axis=0) == pytest.approx([0, 0.125**0.5, 0.125**0.5, 0], rel=1e-5)
    generator.output_off()
    assert not heard_next(card).any()
    generator.release_device()
    assert not card.streams


@pytest.mark.parametrize("delays", [{"latency_blocks": 60}, {"parts": 4}])
def test_a_capture_is_unbroken_and_holds_nothing_from_before_it(plugged, delays):
    plugged.append(card := Device("card", words=lambda frames: frames << 8, **delays))
    daq = daq_at(buffer_s=0.001)
    daq.start()
    for samples in (64, 5000):
        # The converter may be nearly a block further than what it has handed over.
        asked_at = card.frames_taken + BLOCK_FRAMES - 1
        left, _ = daq.capture(samples)
        assert left[0] >= asked_at
        assert left.tolist() == list(range(left[0], left[0] + samples))


@pytest.mark.parametrize(
    ("bits", "coding", "due"),
    [(24, "signed", [-(2**23), 2**23 - 1, 768]), (16, "unsigned", [0, 65535, 32771])],
)
def test_words_become_the_converters_codes(plugged, bits, coding, due):
    words = np.array([-(2**31), 2**31 - 1, (3 << 16) - 1])
    plugged.append(Device("card", channels=3, is_all_or_none=True, words=lambda _: words))
    for inputs in ([1, 2], [3, 1]):
        daq = daq_at(bits=bits, coding=coding, inputs=inputs)
        daq.start()
        assert daq.capture(64)[:, 0].tolist() == [due[each - 1] for each in inputs]
        daq.release_device()


@pytest.fixture
def windows(plugged):
    names = "Line (USB Audio CODEC)", "Line (2- USB Audio CODEC)", "Microphone (Realtek(R) Audio)"
    for host_api in ("MME", "Windows DirectSound", WASAPI, "Windows WDM-KS"):
        plugged += [Device(name, host_api) for name in names]
    return plugged


@pytest.mark.parametrize(
    ("address", "identity"),
    [
        ("realtek", f"Microphone (Realtek(R) Audio), {WASAPI}"),
        ("Line (USB", f"Line (USB Audio CODEC), {WASAPI}"),
        ("2- USB Audio CODEC), Windows WDM-KS", "Line (2- USB Audio CODEC), Windows WDM-KS"),
    ],
)
def test_windows_devices_are_opened_past_the_mixer(windows, address, identity):
    daq = daq_at(address)
    assert daq.start() == identity
    (stream,) = (stream for each in windows for stream in each.streams)
    assert WASAPI not in identity or stream.extra_settings.exclusive
    daq.release_device()


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("USB Audio", r'any of "Line \(USB Audio CODEC\), Windows WASAPI"; "Line \(2- USB[^;]*$'),
        ("Scarlett", r'not among.*"Microphone \(Realtek\(R\) Audio\), Windows WASAPI"'),
        ("Audio), MME", "not among"),
    ],
)
def test_an_unknown_or_ambiguous_name_lists_the_devices(windows, address, words):
    with pytest.raises(InstrumentError, match=words):
        daq_at(address, timeout_s=0.05).start()


def test_a_name_that_is_part_of_another_must_be_given_in_full(plugged):
    plugged += [Device("Board 12"), Device("Board 1")]
    with pytest.raises(InstrumentError, match="could be any of"):
        daq_at("Board 1").start()
    assert daq_at("Board 1, ALSA").start() == "Board 1, ALSA"


@pytest.mark.parametrize(
    ("device", "words"),
    [({"channels": 1}, "has no input 2: it has 1"), ({"rate_hz": 44100}, "cannot run at 48000 Hz")],
)
def test_a_device_unlike_the_fixture_is_refused(plugged, device, words):
    plugged.append(Device("card", **device))
    with pytest.raises(InstrumentError, match=words):
        daq_at().start()


def test_a_dropout_that_wasapi_does_not_report_is_seen_by_its_delay(plugged):
    plugged.append(card := Device("card", WASAPI))
    generator = generator_at()
    generator.start()
    generator.apply(TONE)
    card.mishaps.append(lambda: sleep(0.1))
    heard_next(card)
    with pytest.raises(InstrumentError, match="an underrun"):
        generator.verify()


def test_a_dropout_before_the_stimulus_or_the_capture_does_not_count(plugged):
    plugged += [source := Device("source"), board := Device("board")]
    generator, daq = generator_at("source"), daq_at("board")
    generator.start(), daq.start()
    for each in plugged:
        each.mishaps += [lambda: "dropout", lambda: ""]
    while source.mishaps or board.mishaps:
        sleep(0.001)
    generator.apply(TONE)
    assert daq.capture(64).shape == (2, 64)
    generator.verify()
    daq.release_device()


def test_a_card_that_is_pulled_out_is_an_error_and_counts_as_silent(plugged):
    plugged.append(Device("card"))
    generator = generator_at(timeout_s=0.5)
    generator.start()
    generator.apply(TONE)
    (stream,) = plugged.pop().streams
    while stream.active:
        sleep(0.001)
    with pytest.raises(InstrumentError, match="has stopped"):
        generator.verify()
    generator.output_off()


@pytest.mark.parametrize(
    ("module", "words"),
    [
        ("raise ModuleNotFoundError", r'pip install "\.\[audio\]"'),
        ("raise OSError('PortAudio library not found')", "install libportaudio2"),
        ("import os; print('noise', flush=True); os._exit(1)", "ended the process"),
    ],
)
def test_a_library_that_is_absent_or_crashes_is_named(tmp_path, monkeypatch, module, words):
    (tmp_path / "sounddevice.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InstrumentError, match=words):
        daq_at().start()


def test_a_library_that_hangs_is_ended(tmp_path, monkeypatch):
    (tmp_path / "sounddevice.py").write_text("import time; time.sleep(600)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("drivers.sound.link._PATIENCE_S", 0)
    monkeypatch.setattr("drivers.sound.process._ENDING_S", 0)
    with pytest.raises(InstrumentError, match="gave no answer"):
        daq_at(timeout_s=0.05).start()


@pytest.mark.parametrize("best", ["int32", "int24", "float32"])
def test_under_wasapi_a_card_gives_all_of_its_24_bits(plugged, best):
    codes = np.array([-(2**23), 0x123456])
    plugged.append(Device("card", WASAPI, formats=("int16", best), words=lambda _: codes << 8))
    daq = daq_at(buffer_s=1)
    daq.start()
    assert daq.capture(64)[:, 0].tolist() == codes.tolist()
    daq.release_device()


def test_a_card_with_fewer_bits_than_the_board_is_refused(plugged):
    plugged.append(Device("card", WASAPI, formats=("int16",), words=lambda _: -3 << 16))
    with pytest.raises(InstrumentError, match="only 16 bits at this sample rate, not 24"):
        (daq := daq_at()).start()
    daq.release_device()
    (daq := daq_at(bits=16, buffer_s=1)).start()
    assert (daq.capture(64) == -3).all()
    daq.release_device()


@pytest.mark.parametrize(("formats", "bits"), [(("int16", "int24"), 24), (("int16",), 16)])
def test_under_wasapi_a_tone_has_the_noise_of_the_cards_best_format(plugged, formats, bits):
    plugged.append(card := Device("card", WASAPI, formats=formats))
    generator = generator_at()
    assert generator.start().endswith(f", {bits} bits")
    generator.apply(TONE)
    heard = heard_next(card)[:, 0]
    generator.release_device()
    spectrum = np.fft.rfft(heard)
    assert 2 * abs(spectrum[20]) / len(heard) == pytest.approx(0.5, rel=1e-4)
    spectrum[20] = 0
    # Rounding and triangular dither make half a code together.
    assert np.fft.irfft(spectrum).std() * 2 ** (bits - 1) == pytest.approx(0.5, rel=0.15)


def test_on_macos_zeros_are_the_boards_fault_only_once_something_was_heard(plugged):
    plugged.append(card := Device("card", "Core Audio", words=lambda _: 0))
    (daq := daq_at()).start()
    with pytest.raises(InstrumentError, match="denies the microphone"):
        daq.capture(64)
    for word in (256, 0):
        card.words = lambda _, word=word: word
        assert (daq.capture(64) == word >> 8).all()
    daq.release_device()
