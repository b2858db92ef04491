"""The manual's tables of keys and measurements, against what the code declares."""

import math
import re
import tomllib
from typing import get_args

import pytest

from drivers.catalog import DAQS, GENERATORS
from drivers.transports.serial_settings import SerialSettings
from station.config.actions import Action
from station.config.board import Board, InputOverride, TolerancePct
from station.config.fixture import Fixture, SiteSetup, Virtual
from station.config.handoff import HandoffSetup
from station.config.instruments import DaqSetup, GeneratorSetup, InstrumentSetup
from station.config.limits import Limit, NominalLimit
from station.config.link import Link
from station.config.sequence import BoardFacts, SequenceFile, StepScope
from station.doubts import Flag
from station.golden.window import RATIOS
from station.quantities import CHANNEL_UNIT
from station.steps import Step
from station.steps.catalog import TESTS
from tests.support import ROOT

CONFIGURATION, MEASUREMENTS = (
    (ROOT / "docs" / name).read_text("utf-8") for name in ("configuration.md", "measurements.md")
)
STEPS = {name: TESTS[name] for name in TESTS if TESTS[name].__module__.startswith("station.")}
ANY_STEP = Step.model_fields | {"record_only": StepScope.model_fields["record_only"]}
# The station fills these in before the model sees the table.
FILLED_IN = {"stage", "name"}
# With these keys, a step measures all that it can.
EVERY_OPTION = {
    "compare_channels": True,
    "span_v": 1,
    "levels": [0, 1, 2],
    "frequencies_hz": [1, 2],
    "check_bits": True,
    "subtract_generator": True,
    "text": "Press the button",
}


def tables(text):
    """Yield each table as its rows, which give each cell by its column's heading."""
    for block in re.findall(r"(?:^\|.*\n)+", text, re.M):
        head, _, *rows = (re.split(r" *\| *", line)[1:-1] for line in block.splitlines())
        yield [dict(zip(head, row, strict=True)) for row in rows]


def table(text, heading):
    (rows,) = (rows for rows in tables(text) if next(iter(rows[0])) == heading)
    return rows


def names_in(cell):
    """Return the keys that a cell names. A table's is written `[key]` or `[key.NAME]`."""
    return re.findall(r"`\[*([\w-]+)(?:\.NAME)?\]*`", cell)


def names_under(text, heading):
    return {name for row in table(text, heading) for name in names_in(row[heading])}


def by_name(rows, column):
    """Return a column's entry for each name. A row has one for all its names, or one each."""
    found = {}
    for row in rows:
        names, entries = names_in(next(iter(row.values()))), row[column].split(", ")
        each = entries if len(entries) == len(names) else [row[column]] * len(names)
        found |= zip(names, each, strict=True)
    return found


def literal(stated):
    """Return the value that a default spells out, or None if it is in words."""
    try:
        return tomllib.loads(f"value = {stated.strip('`')}")["value"]
    except tomllib.TOMLDecodeError:
        return stated.strip("`") if re.fullmatch(r"`[^`]+`", stated) else None


def agrees(key, stated, field):
    if field.is_required():
        return stated == "Required" or key in FILLED_IN
    default = field.get_default(call_default_factory=True)
    is_number = isinstance(default, int | float) and math.isfinite(default)
    if is_number or (isinstance(default, str) and default):
        return literal(stated) == default
    return stated != "Required" and literal(stated) in (None, default)


def assert_describes(defaults, fields):
    assert sorted(defaults) == sorted(fields)
    assert [key for key in fields if not agrees(key, defaults[key], fields[key])] == []


def own_fields(model, inherited):
    return {key: field for key, field in model.model_fields.items() if key not in inherited}


KEY_TABLES = {
    "Sequence": SequenceFile.model_fields,
    "Any step": ANY_STEP,
    "A step that samples": own_fields(StepScope, ANY_STEP),
    "Fixture": Fixture.model_fields,
    "`[board]`": Board.model_fields,
    "Any instrument": own_fields(Link, SerialSettings.model_fields),
    "`[daq]`": own_fields(DaqSetup, Link.model_fields),
    "`[generator]`": own_fields(GeneratorSetup, Link.model_fields),
    "`[instruments.NAME]`": own_fields(InstrumentSetup, Link.model_fields),
    "`[[actions]]`": Action.model_fields,
    "`[handoff]`": HandoffSetup.model_fields,
}


@pytest.mark.parametrize("heading", KEY_TABLES)
def test_a_table_has_the_keys_and_defaults_of_its_model(heading):
    assert_describes(by_name(table(CONFIGURATION, heading), "Default"), KEY_TABLES[heading])


@pytest.mark.parametrize(
    ("start", "model"),
    [
        ("| `[board]` | None", BoardFacts),
        ("| `[inputs.NAME]`", InputOverride),
        ("| `tolerance_pct` | None", TolerancePct),
        ("A site's", SiteSetup),
    ],
)
def test_the_keys_of_a_small_table_are_named_in_one_line(start, model):
    (line,) = re.findall(rf"^{re.escape(start)}(.*)", CONFIGURATION, re.M)
    assert set(names_in(line)) == set(model.model_fields)


def test_the_keys_of_a_limit_are_listed():
    listed = names_under(CONFIGURATION, "A limit's key")
    assert listed == {*Limit.model_fields, *NominalLimit.model_fields}


def test_every_step_has_its_keys_with_their_defaults_and_meanings():
    rows = {names_in(row["`test`"])[0]: row for row in table(CONFIGURATION, "`test`")}
    assert sorted(rows) == sorted(STEPS)
    for name, row in rows.items():
        defaults = dict(re.findall(r"`(\w+)` ?([^,]*)", row["Other keys, with their defaults"]))
        defaults |= dict.fromkeys(names_in(row["Required keys"]), "Required")
        assert_describes(defaults, own_fields(STEPS[name], ANY_STEP))
    explained = names_under(CONFIGURATION, "A step's key")
    common = {*ANY_STEP, *StepScope.model_fields}
    assert explained == {key for step in STEPS.values() for key in own_fields(step, common)}


OPTION_PAGES = {
    "daqs.md": [
        SerialSettings,
        *(DAQS[name].options_model for name in DAQS if name != "sound-card"),
    ],
    "generators.md": [
        DAQS["sound-card"].options_model,
        *(GENERATORS[name].options_model for name in GENERATORS),
    ],
    "virtual-bench.md": [Virtual],
}


@pytest.mark.parametrize("page", OPTION_PAGES)
def test_the_options_of_drivers_and_the_virtual_bench_have_their_keys_and_defaults(page):
    """A table is of the model that has the most of its keys, and of any that it holds whole."""
    models, described = OPTION_PAGES[page], set()
    for rows in tables((ROOT / "docs" / page).read_text("utf-8")):
        if "Default" not in rows[0]:
            continue
        defaults = by_name(rows, "Default")
        nearest = max(models, key=lambda each: len(defaults.keys() & each.model_fields))
        owners = {
            nearest,
            *(each for each in models if each.model_fields.keys() <= defaults.keys()),
        }
        assert set(defaults) <= {key for each in owners for key in each.model_fields}
        for model in owners:
            for key in defaults.keys() & model.model_fields:
                field, stated = model.model_fields[key], defaults[key]
                # A driver decides what None stands for, and which keys need one another.
                if field.default is not None and not stated.startswith(("As for", "Required for")):
                    assert agrees(key, stated, field), key
                described.add((model, key))
    assert {(each, key) for each in models for key in each.model_fields} - described == set()


def units_listed(heading):
    section = MEASUREMENTS.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return by_name([row for rows in tables(section) for row in rows], "Unit")


def as_listed(name):
    """Return the name of a measurement's row, which may stand for a family."""
    name = re.sub(r"^(h|stage)\d+_", r"\1N_", name)
    return re.sub(r"^im_.*_dbc$", "im_PRODUCT_dbc", name)


@pytest.mark.parametrize("test", STEPS)
def test_a_step_s_measurements_are_listed_under_it_with_their_units(test):
    step = STEPS[test].model_construct(**EVERY_OPTION)
    declared = {
        as_listed(name): each.unit.replace(CHANNEL_UNIT, "unit")
        for name, each in step.limitable_quantities().items()
    }
    listed = units_listed(f"`{test}`")
    if not step.measures_board:
        listed |= units_listed("Every step that samples")
    if step.takes_window:
        # Only a window knows its stages, and it gives their units.
        stages = map(as_listed, step.window_measurements)
        declared |= {name: "Hz" if name.endswith("_hz") else "" for name in (*stages, *RATIOS)}
    assert {name: unit for name, unit in listed.items() if unit != "text"} == declared


def test_every_flag_is_listed():
    assert names_under(MEASUREMENTS, "Flag") == set(get_args(Flag))
