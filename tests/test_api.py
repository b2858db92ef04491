"""`Station`, as a user's program calls it."""

import signal

import pytest

from station import Station
from station.errors import InputError
from station.store import Selection, Store
from tests.wire import ask
from tests.workspace import FIXTURE, SEQUENCE

pytestmark = pytest.mark.system

SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 4}
LIMITS = "[sine]\nsinad_db = { low = 60 }\n"


@pytest.fixture(autouse=True)
def inside(workspace, monkeypatch):
    monkeypatch.chdir(workspace.quick().folder)


def stored():
    with Store("boards.db") as store:
        return list(store.runs(Selection()))


def test_a_run_is_stored_with_its_product_and_stage(workspace):
    with Station(SEQUENCE, FIXTURE) as station:
        first = station.test(" SN1\r\n", lot="L7")
    assert (first.serial, first.lot, first.verdict) == ("SN1", "L7", "PASS")
    assert (first.product, first.revision, first.stage, first.site) == (None, None, "production", 1)
    head = 'product = "DAQ16"\nrevision = "B"\nstage = "final"\n'
    workspace.write(SEQUENCE, head + workspace.read(SEQUENCE))
    with Station(
        workspace.folder / SEQUENCE, FIXTURE, db=workspace.folder / "boards.db"
    ) as station:
        second = station.test("SN1")
    assert (second.product, second.revision, second.stage) == ("DAQ16", "B", "final")
    assert stored() == [first, second]
    for key, value in workspace.station("results", "--json").json[1].items():
        assert key in ("started_at", "measurements") or getattr(second, key) == value


def test_a_wrong_call_is_refused_and_stores_nothing():
    with pytest.raises(InputError, match="does not exist"):
        Station("absent.toml", FIXTURE)
    station = Station(SEQUENCE, FIXTURE)
    with pytest.raises(InputError, match="not open"):
        station.test("SN1")
    with station, pytest.raises(InputError, match="blank"):
        station.test(" ")
    assert stored() == []


def test_a_program_answers_a_prompt_with_the_output_off(workspace, outside_bench):
    workspace.steps(
        SINE, {"test": "prompt", "text": "Lit?"}, SINE | {"name": "again"}, limits=LIMITS
    )
    seen = []

    def answer(text):
        seen.append((text, ask(outside_bench.addresses["generator"], "OUTP1?")))
        return True

    with Station(SEQUENCE, FIXTURE) as station:
        assert station.test("A", on_prompt=answer).verdict == "PASS"
        assert station.test("B").verdict == "ERROR"
    assert seen == [("Lit?", "0")]


def test_ctrl_c_reaches_the_program_once_the_bench_is_safe(workspace, outside_bench):
    workspace.steps(SINE, SINE | {"name": "again"}, limits=LIMITS)

    def interrupt(step):
        if step == "again":
            signal.raise_signal(signal.SIGINT)

    # A shell has a background job ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with Station(SEQUENCE, FIXTURE) as station:
        with pytest.raises(KeyboardInterrupt):
            station.test("A", on_step=interrupt)
        assert ask(outside_bench.addresses["generator"], "OUTP1?") == "0"
        station.test("B")
    assert [run.verdict for run in stored()] == ["ABORTED", "PASS"]
