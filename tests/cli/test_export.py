import csv
import tracemalloc
from xml.etree import ElementTree

import pytest

from station.reports.exports import export_runs
from station.reports.exports.spreadsheet import as_text
from station.runs import Verdict
from station.store import Selection, Store
from tests.quality.made_up import measured, run_of, store_runs
from tests.support import needs_posix
from tests.workspace import station

pytestmark = pytest.mark.system

ODD = 'Zoë <&> "a,b"\x01\ufffe'


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    unlimited = measured(0.1 + 0.2, None, None, name="noise")
    runs = [
        run_of("000123", -0.5, unlimited, lot="L7", operator="=1+1", virtual=True),
        run_of(ODD, 1.5, measured(None, channel="ch1", note="dead"), causes={"ch0": "offset"}),
        run_of("SN3", verdict=Verdict.ABORTED, error="stopped\nby hand"),
    ]
    return store_runs(tmp_path_factory.mktemp("export") / "b.db", runs)


def export(db, kind, *options):
    out = db.with_name(f"out.{kind}")
    outcome = station("export", "--db", db, "--format", kind, "--out", out, *options)
    assert outcome.status == 0, outcome.err
    return out


@pytest.mark.parametrize("options", [[], ["--lot", "L7"], ["--since", "2026-01-05T08:01"]])
def test_json_is_what_results_prints(db, options):
    printed = station("results", "--db", db, "--json", *options).out
    assert export(db, "json", *options).read_text(encoding="utf-8") == printed


def test_csv_has_a_row_for_each_measurement_and_loses_no_run(db):
    with export(db, "csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    keys = "serial", "operator", "virtual", "run_verdict", "value", "low", "verdict", "cause"
    assert [tuple(row[key] for key in keys) for row in rows] == [
        ("'000123", "'=1+1", "true", "PASS", "-0.5", "-1.0", "PASS", ""),
        ("'000123", "'=1+1", "true", "PASS", "0.30000000000000004", "", "", ""),
        (ODD, "", "false", "FAIL", "1.5", "-1.0", "FAIL", "offset"),
        (ODD, "", "false", "FAIL", "", "-1.0", "FAIL", ""),
        ("SN3", "", "false", "ABORTED", "", "", "", ""),
    ]
    assert rows[-1]["error"] == "stopped\nby hand"


def test_only_what_a_spreadsheet_would_change_is_marked_as_text():
    formulas = ["=A1", "+x", "-x", "@SUM(A1)", "\tx", " =A1", "#N/A", "'quoted"]
    values = ["007", "12E3", "1-2", "3/4", "MAR1", "1 Sept", "3 PM", "(5)", "5%", "1,5", "True"]
    assert [as_text(text) for text in formulas + values] == [f"'{t}" for t in formulas + values]
    plain = ["SN1", "E5", "A-1", "24B0017", "LOT7/0042", "%", "May", "ch0", "two-tone"]
    assert [as_text(text) for text in plain] == plain


def test_junit_is_well_formed_and_never_green_without_a_pass(db):
    suites = ElementTree.parse(export(db, "junit")).getroot()
    totals = "name", "tests", "failures", "errors", "skipped"
    assert [tuple(map(suite.get, totals)) for suite in suites] == [
        ("000123 (virtual bench)", "2", "0", "0", "1"),
        ('Zoë <&> "a,b"\\x01\\ufffe', "2", "2", "0", "0"),
        ("SN3", "1", "0", "1", "0"),
    ]
    assert "0.5 LSB above the limit of 1 LSB" in suites.find("*/*/failure").get("message")


def test_runs_are_chosen_by_product_stage_and_site_and_say_which_they_are(tmp_path):
    wanted = {"product": "DAQ16", "revision": "B", "stage": "final", "site": 2}
    others = [{"product": "DAQ8"}, {"stage": "ict"}, {"site": 1}]
    runs = [run_of("A", 0.0, **wanted | other) for other in ({}, *others)]
    db = store_runs(tmp_path / "b.db", runs)
    options = "--product", "DAQ16", "--stage", "final", "--site", 2
    with export(db, "csv", *options).open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    (suite,) = ElementTree.parse(export(db, "junit", *options)).getroot()
    properties = {each.get("name"): each.get("value") for each in suite.iter("property")}
    for name, value in wanted.items():
        assert row[name] == properties[name] == str(value)


def test_a_selection_of_nothing_leaves_the_old_file(db, tmp_path):
    (out := tmp_path / "old.csv").write_text("old")
    outcome = station("export", "--db", db, "--format", "csv", "--out", out, "--serial", "123")
    assert (outcome.status, out.read_text()) == (2, "old")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_runs(tmp_path):
    values = [measured(0.0, name=f"m{n}") for n in range(10)]
    runs = [run_of(f"S{n}", *values, lot="few" if n < 100 else "many") for n in range(400)]

    def peak_bytes(kind, lot):
        tracemalloc.start()
        try:
            export_runs(store, Selection(lot=lot), kind, tmp_path / "out")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    with Store(store_runs(tmp_path / "b.db", runs)) as store:
        for kind in ("csv", "json", "junit", "stdf"):
            assert peak_bytes(kind, "few") > peak_bytes(kind, "many") / 1.5


@needs_posix
def test_standard_output_is_appended_to(workspace):
    workspace.quick().run("SN1")
    workspace.write("log.txt", "keep\n")
    with (workspace.folder / "log.txt").open("a") as log:
        workspace.start(
            "export", "--format", "json", "--out", "/dev/stdout", stdout=log
        ).communicate()
    assert workspace.read("log.txt").startswith('keep\n{"run_id"')
