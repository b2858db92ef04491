"""Runs are comparable if the same was done to the board, however they were judged."""

from copy import deepcopy

import pytest
import tomlkit

from station.config.sequence import SequenceFile, StepScope
from station.errors import InputError
from station.history.comparable import comparable_runs
from station.learning.limits.stored_runs import stored_boards
from station.runs import Document, Verdict
from station.store import Selection, Store
from tests.quality.made_up import START, run_of

FILES = {
    "sequence": {
        "limits": "absent.toml",
        "product": "P",
        "steps": [
            {"test": "dc", "span_v": 3.0},
            {"test": "sine", "frequency_hz": 1000.0, "amplitude_vpp": 2.0},
            {"test": "histogram", "amplitude_vpp": 4.2},
            {"test": "command", "name": "check", "send": "selftest", "expect": "ok"},
            {"test": "command", "name": "rail", "send": "rail?", "expect": r"(?P<rail_v>\S+)"},
            {"test": "calibrate", "span_v": 3.0, "send": "cal {index} {gain} {offset_lsb}"},
        ],
    },
    "fixture": {
        "safe_voltage_v": 3.0,
        "board": {
            "channels": 3,
            "sample_rate_hz": 48000.0,
            "bits": 12,
            "coding": "signed",
            "full_scale_vpp": 4.096,
        },
        "generator": {},
        "virtual": {},
    },
}
# Each is a place in the files, and its new value.
SAME = {
    "sequence.limits": "other.toml",
    "sequence.stage": "final",
    "sequence.requires": "ict",
    "sequence.max_retests": 1,
    "sequence.stop_on_failure": True,
    "sequence.revision": "B",
    "sequence.board": {"ac_coupled": True, "max_samples": 65536, "inverting": False},
    "sequence.steps.0.record_only": True,
    "sequence.steps.0.compare_channels": True,
    "sequence.steps.0.samples": 256,
    "sequence.steps.0.name": "dc",
    "sequence.steps.0.channels": ["ch2", "ch1", "ch0"],
    "sequence.steps.0.board_gain": 1,
    "sequence.steps.1.frequency_hz": [1000],
    "sequence.steps.2.confidence": 0.9,
    "sequence.steps.3.expect": "^ok$",
    "sequence.steps.3.record_only": True,
    "sequence.steps.4.timeout_s": 9.0,
    "sequence.steps.4.repeatable": True,
    "sequence.steps.5.expect": "ok",
    "fixture.safe_voltage_v": 4.0,
    "fixture.generator.thd_dbc": -80.0,
    "fixture.board.channels": ["ch0", "ch1", "ch2"],
    "fixture.board.inputs": {"ch1": {"ac_coupled": True}},
}
# These also have the words that must name the difference.
OTHER = {
    "sequence.product": ("Q", "the product P"),
    "sequence.board": ({"inverting": True}, "the board's inverting"),
    "sequence.steps": (FILES["sequence"]["steps"][::-1], "the list of steps"),
    "sequence.steps.0.name": ("idle", "the list of steps"),
    "sequence.steps.0.span_v": (2.0, "the dc step's span_v"),
    "sequence.steps.0.settle_s": (1.0, "the dc step's settle_s"),
    "sequence.steps.0.channels": (["ch0"], "the dc step's channels"),
    "sequence.steps.0.board_gain": (2.0, "the dc step's board_gain"),
    "sequence.steps.0.mode": ("shorted", "the dc step's mode"),
    "sequence.steps.1.band_hz": ([20.0, 2000.0], "the sine step's band_hz"),
    "sequence.steps.4.expect": (r"\S+ (?P<rail_v>\S+)", "the rail step's expect"),
    "fixture.board.sample_rate_hz": (96000.0, "the board's sample_rate_hz"),
    "fixture.board.inputs": ({"ch1": {"full_scale_vpp": 5.0}}, "the board's full_scale_vpp"),
}


def documents(place="sequence.product", value="P"):
    files = table = deepcopy(FILES)
    *path, last = place.split(".")
    for key in path:
        table = table[int(key) if key.isdigit() else key]
    if value is None:
        del table[last]
    else:
        table[last] = value
    return {role: Document(f"{role}.toml", tomlkit.dumps(each)) for role, each in files.items()}


def add_run(store, serial, files, **fields):
    names = {role: each.sha256 for role, each in files.items()}
    run = run_of(serial, verdict=None, started_at=START, documents=names, **fields)
    store.begin(run, files.values())
    run.verdict = Verdict.PASS
    store.finish(run, {})


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("comparable") / "a.db", create=True) as store:
        add_run(store, "A", documents(), product="P")
        add_run(store, "A", documents(), product="P", purpose="drift")
        yield store


@pytest.mark.parametrize("place", SAME)
def test_what_does_not_change_a_reading_keeps_the_run(store, place):
    found = comparable_runs(store, Selection(), **documents(place, SAME[place]))
    assert ([run.purpose for run in found.runs], found.others) == (["production"], [])


@pytest.mark.parametrize("place", OTHER)
def test_what_changes_a_reading_is_named(store, place):
    value, words = OTHER[place]
    found = comparable_runs(store, Selection(), **documents(place, value))
    with pytest.raises(InputError, match=f"do not apply. The last .*{words}"):
        found.latest_verdicts()


def test_every_key_of_a_sequence_is_tried():
    tried = {place.rpartition(".")[2] for place in (*SAME, *OTHER)}
    assert tried >= {*SequenceFile.model_fields, *StepScope.model_fields}


@pytest.mark.parametrize(
    "change", [("sequence.steps.0.test", "gone"), ("sequence.steps.0.channels", ["gone"])]
)
def test_a_run_whose_files_no_longer_load_is_passed_over(tmp_path, change):
    with Store(tmp_path / "a.db", create=True) as store:
        add_run(store, "A", documents(*change))
        add_run(store, "B", documents())
        found = comparable_runs(store, Selection(), **documents())
    assert [run.serial for run in found.runs] == ["B"]


@pytest.mark.parametrize("key", ["product", "revision"])
def test_limits_take_runs_older_than_a_name_and_never_mix_two_names(tmp_path, key):
    with Store(tmp_path / "a.db", create=True) as store:
        for serial, name in (("A", None), ("B", "P"), ("C", "Q")):
            add_run(store, serial, documents(), **{key: name})
        named = stored_boards(store, Selection(), documents(f"sequence.{key}", "P")["sequence"])
        assert [run.serial for run in named.runs] == ["A", "B"]
        with pytest.raises(InputError, match=f"differ in their {key}"):
            stored_boards(store, Selection(), documents("sequence.product", None)["sequence"])
