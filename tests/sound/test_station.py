"""A station whose fixture names sound cards, on stand-ins for the devices."""

import threading

import numpy as np
import pytest

from drivers import Generator, InstrumentError
from drivers.catalog import GENERATORS
from station import Station
from station.bench.rack import Rack
from station.config.fixture import Fixture
from tests.sound.fake_portaudio import Device
from tests.workspace import CHECK, FIXTURE, SEQUENCE

IDLE = {"test": "dc", "settle_s": 0}
SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 1.0}
LIMITS = "[dc]\nidle_noise_rms = { low = 1000 }\n"


@pytest.fixture
def cards(workspace, plugged):
    """The example fixture, with a step that any noise passes."""
    plugged += [Device("My interface"), Device("My board")]
    fixture = workspace.read("fixtures/sound-card.toml")
    workspace.write(FIXTURE, fixture.replace("# warm_up_s = 0.1", "warm_up_s = 0"))
    return workspace.steps(IDLE, limits=LIMITS)


def station_in(workspace):
    folder = workspace.folder
    return Station(folder / SEQUENCE, folder / FIXTURE, db=folder / "boards.db")


@pytest.mark.parametrize(
    "step", [IDLE | {"span_v": 1.0}, SINE | {"offset_v": 0.5}, SINE | {"frequency_hz": 23000}]
)
def test_a_stimulus_that_the_card_cannot_make_is_refused_before_any_board(cards, plugged, step):
    outcome = cards.steps(IDLE, step | {"name": "other"}, limits=LIMITS).run("A")
    assert (outcome.status, outcome.out) == (2, "")
    assert "the 'other' step: the generator at My interface cannot make" in outcome.err
    assert not plugged[0].output().any()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('meter = "dmm"', "Remove meter, and measure the generator with `station tone`"),
        ("load_ohm = 600", "takes no load_ohm"),
        ("external_reference = true", "has no external_reference"),
    ],
)
def test_a_key_that_cannot_work_on_a_card_is_refused_with_the_files(cards, line, words):
    cards.edit(FIXTURE, "[generator]", f'[instruments.dmm]\naddress = "COM9"\n[generator]\n{line}')
    outcome = cards.station(*CHECK, "--files-only")
    assert (outcome.status, words in outcome.err) == (2, True)


@pytest.mark.parametrize(("place", "words"), [(0, "an underrun"), (1, "an overrun")])
def test_a_dropout_is_an_error_and_the_next_board_is_tested(cards, plugged, place, words):
    with station_in(cards) as station:
        plugged[place].mishaps += [lambda: "dropout"] * 10000
        run = station.test("A")
        assert (run.verdict, words in run.error) == ("ERROR", True)
        assert not any(each.streams for each in plugged)
        plugged[place].mishaps.clear()
        assert station.test("A").verdict == "PASS"


def test_each_board_is_found_anew_while_the_generators_card_runs_on(cards, plugged):
    with station_in(cards) as station:
        assert station.test("A").verdict == "PASS"
        (playing,) = plugged[0].streams
        assert not plugged.pop().streams
        # It takes a moment to appear, and comes at another place in the list.
        threading.Timer(0.1, plugged.insert, (0, Device("My board (hw:3,0)"))).start()
        run = station.test("B")
        assert (run.verdict, run.instruments["board"]) == ("PASS", "My board (hw:3,0), ALSA")
        assert plugged[1].streams == [playing]
    assert not any(each.streams for each in plugged)


def test_a_board_that_is_also_the_generator_can_be_changed(cards, plugged):
    cards.edit(FIXTURE, "My interface", "My board")
    with station_in(cards) as station:
        assert station.test("A").verdict == "PASS"
        plugged.pop().streams[0].abort()
        plugged.append(Device("My board"))
        run = station.test("B")
    assert (run.verdict, run.retries) == ("PASS", [])


@pytest.mark.parametrize(
    ("second", "verdicts"), [("dead", ["PASS", "FAIL"]), ("My b", ["ERROR"] * 2)]
)
def test_each_site_needs_a_device_of_its_own(cards, plugged, second, verdicts):
    plugged.append(Device("dead", words=lambda frames: 0))
    cards.append(FIXTURE, f'[[sites]]\n[[sites]]\ndaq = {{ address = "{second}" }}\n')
    assert [run["verdict"] for run in cards.run("A", "B").json] == verdicts


def test_a_bench_generator_serves_a_board_that_is_a_card(workspace, outside_bench, plugged):
    plugged.append(Device("My board", channels=8, rate_hz=48800, words=lambda n: (n % 2) << 22))
    workspace.steps(IDLE, limits="[dc]\noffset_lsb = { low = 1.99, high = 2.01 }\n")
    before_daq = workspace.read(FIXTURE).rpartition("[daq]")[0]
    workspace.write(FIXTURE, before_daq + '[daq]\ndriver = "sound-card"\naddress = "My board"')
    assert workspace.run("A").status == 0


def test_a_card_serves_a_board_with_a_link_of_its_own(workspace, outside_bench, plugged):
    plugged.append(card := Device("My interface"))
    workspace.steps(SINE, limits="[sine]\nsinad_db = { low = 60 }\n")
    setup = 'driver = "sound-card"\naddress = "My interface"\noptions.full_scale_vpp = 4.0'
    workspace.edit(FIXTURE, f"address = '{outside_bench.addresses['generator']}'", setup)
    (run,) = workspace.run("A").json
    # Nothing joins this card to the virtual board.
    assert (run["verdict"], "no channel sees" in run["error"]) == ("ERROR", True)
    assert (card.output().max(), card.streams) == (pytest.approx(0.25, rel=1e-3), [])


def test_a_voltmeters_reading_gives_the_full_scale(cards, plugged):
    # Half the board's 2.8 Vpp is 0.495 V RMS. 495 is in millivolts, and is asked for again.
    outcome = cards.station("tone", "--fixture", FIXTURE, stdin="495\n0,396 V\n")
    assert np.ptp(plugged[0].output()) / 2 * 5.6 == pytest.approx(1.4, rel=1e-3)
    assert float(outcome.out.split("full_scale_vpp = ")[1]) == pytest.approx(0.8 * 5.6, rel=1e-3)
    assert not plugged[0].played[-1].any()
    assert cards.station("tone", "--fixture", FIXTURE).status == 2


class VendorsGenerator(Generator):
    """It has a name of its own that the base class also knows, and fails when first asked."""

    opens_link = False
    options = property(lambda self: "MEM,OCX")
    start = check = apply = verify = None

    def output_off(self):
        self.calls = [*getattr(self, "calls", []), "off"]
        if len(self.calls) == 2:
            raise InstrumentError("its handle is stale")

    def release_device(self):
        self.calls.append("release")
        raise RuntimeError("it was gone already")


def test_a_generator_with_no_link_is_released_and_switched_off_again(monkeypatch):
    monkeypatch.setitem(GENERATORS._built_in, "vendor", f"{__name__}:VendorsGenerator")
    board = {"channels": 1, "sample_rate_hz": 1e3, "bits": 8, "coding": "signed"}
    fixture = Fixture.model_validate(
        {
            "safe_voltage_v": 1,
            "board": board | {"full_scale_vpp": 1},
            "generator": {"driver": "vendor", "address": "Dev1"},
            "daq": {"address": "COM9"},
        }
    )
    rack = Rack(fixture, fixture.addresses)
    rack.output_off()
    rack.output_off()
    assert rack.generator.opened().calls == ["off", "off", "release", "off"]
