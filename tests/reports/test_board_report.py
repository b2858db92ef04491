import re

import pytest

from station.doubts import Doubt
from station.reports.wording import quantity
from station.runs import Verdict
from tests.cli.test_report import report
from tests.quality.made_up import measured, run_of, store_runs
from tests.workspace import station

GOOD, BAD = 0.0, 2.0


def board(tmp_path, runs, *options):
    return report(store_runs(tmp_path / "b.db", runs), "--serial", "A", *options)


def heading(page):
    return re.search(r"Board A . (PASS|FAIL|HOLD|NO VERDICT)", page.text)[1]


def certificate(page):
    return page.text[page.text.rindex("Board A ") : page.text.index("History of A")]


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(BAD, {}), (GOOD, {})], "PASS"),
        ([(BAD, {"stage": "ict"}), (GOOD, {"stage": "final"})], "FAIL"),
        ([(GOOD, {}), (BAD, {"verdict": Verdict.ERROR})], "FAIL"),
        ([(GOOD, {}), (BAD, {"verdict": Verdict.ABORTED})], "FAIL"),
        ([(GOOD, {}), (GOOD, {"stage": "final", "verdict": Verdict.ERROR})], "NO VERDICT"),
        ([(GOOD, {}), (GOOD, {"stage": "final", "verdict": Verdict.ABORTED})], "NO VERDICT"),
        ([(GOOD, {"purpose": "golden"})], "NO VERDICT"),
        ([(BAD, {}), (GOOD, {"virtual": True})], "FAIL"),
        ([(BAD, {"product": "X"}), (GOOD, {"product": "Y"})], "FAIL"),
    ],
)
def test_a_report_is_headed_by_the_boards_standing(tmp_path, runs, expected):
    page = board(tmp_path, [run_of("A", value, **fields) for value, fields in runs])
    assert heading(page) == expected


@pytest.mark.parametrize(
    "options",
    [
        ("--stage", "ict"),
        ("--site", 1),
        ("--until", "2026-01-05T08:02"),
        ("--since", "2026-01-05T08:03"),
    ],
)
def test_no_choice_of_runs_hides_a_failure_that_stands(tmp_path, options):
    runs = [
        run_of("A", GOOD, stage="ict"),
        run_of("A", GOOD, stage="final"),
        run_of("A", BAD, stage="final", site=2),
        run_of("A", GOOD, stage="ict"),
    ]
    page = board(tmp_path, runs, *options)
    assert heading(page) == "FAIL"
    assert "By all its runs, A is FAIL (ict PASS, final FAIL)" in certificate(page)


def test_an_earlier_failure_can_be_reported_after_its_repair(tmp_path):
    page = board(tmp_path, [run_of("A", BAD), run_of("A", GOOD)], "--until", "2026-01-05T08:01")
    assert heading(page) == "FAIL"
    assert "By all its runs, A is PASS" in certificate(page)


@pytest.mark.parametrize(
    ("failed", "passed", "option", "word"),
    [
        ({"product": "X"}, {"product": "Y"}, ("--product", "Y"), "HOLD"),
        ({}, {"virtual": True}, ("--virtual",), "PASS"),
    ],
)
def test_a_certificate_names_a_failure_that_was_not_chosen(tmp_path, failed, passed, option, word):
    page = board(tmp_path, [run_of("A", BAD, **failed), run_of("A", GOOD, **passed)], *option)
    assert heading(page) == word
    assert re.search("Not in this report: as a real board .* is FAIL", certificate(page))


def test_a_product_keeps_the_failures_from_before_it_was_named(tmp_path):
    runs = [run_of("A", BAD, stage="ict"), run_of("A", GOOD, stage="final", product="X")]
    assert heading(board(tmp_path, runs, "--product", "X")) == "FAIL"


def test_a_report_has_its_certificate_history_values_and_links(tmp_path):
    labels = {"product": "DAQ16", "revision": "B7", "uid": "c0ffee", "lot": "L7", "stage": "final"}
    labels |= {"station": "line-1", "operator": "op-3"}
    runs = [
        run_of("A", 0.25, **labels),
        run_of("A", 1.5, measured(0.5, high=2, channel="ch1"), causes={"ch0": "offset"}, **labels),
        run_of("A", verdict=Verdict.ERROR, error="the cable is loose", **labels),
    ]
    page = board(tmp_path, runs)
    for fact in (
        *labels.values(),
        "ch0: offset",
        "1 later run did not change that",
        "0.5 LSB to 1.5 LSB",
    ):
        assert fact in certificate(page)
    assert "offset_lsb LSB by channel ✗ 1.5000 -1 to 1 0.5000 -1 to 2 -0.5000" in page.text
    assert "the cable is loose" in page.text
    links = {address[1:] for address in page.addresses if address.startswith("#")}
    assert links == {"certificate", "history", "run-1"}
    assert links <= {attributes.get("id") for _, attributes in page.tags}


@pytest.mark.parametrize(("retest", "later"), [(None, ""), ("RMA", "Tested later in RMA ")])
def test_a_repaired_board_keeps_its_first_lot(tmp_path, retest, later):
    page = board(tmp_path, [run_of("A", BAD, lot="L1"), run_of("A", GOOD, lot=retest)])
    assert f"Lot L1 {later}Stage" in certificate(page)


def test_the_detail_of_a_run_names_who_tested_it_and_where(tmp_path):
    db = store_runs(tmp_path / "b.db", [run_of("A", GOOD, operator="Ann", station="east")])
    assert "station east, operator Ann" in station("results", "--db", db, "--detail").out


def test_why_a_channel_has_no_values_is_said_once_a_step(tmp_path):
    dead = [measured(None, name=name, channel="ch1", note="no tone") for name in "abc"]
    db = store_runs(
        tmp_path / "b.db", [run_of("A", *(measured(0.5, name=n) for n in "abc"), *dead)]
    )
    page = report(db, "--serial", "A")
    assert page.text.count("ch1: no tone") == 1
    assert "dc a 0.5 LSB; none on ch1" in certificate(page)
    table = station("results", "--db", db, "--detail").out.split("verdict")[-1]
    assert table.count("no tone") == 1


def test_channels_in_different_units_share_no_row(tmp_path):
    run = run_of("A", measured(0.25, unit="mA"), measured(0.5, unit="V", channel="ch1"))
    page = board(tmp_path, [run])
    assert "dc offset_lsb 0.5 V -1 V to 1 V" in certificate(page)
    assert "offset_lsb mA -1 to 1 0.2500 0.7500 offset_lsb V -1 to 1 0.5000" in page.text


def test_a_key_figure_spans_the_steps_that_divide_the_channels(tmp_path):
    places = [(0.25, "current", "ch0"), (0.5, "voltage", "ch1"), (0.0, "again", "ch1")]
    run = run_of("A", *(measured(v, step=step, channel=channel) for v, step, channel in places))
    text = certificate(board(tmp_path, [run]))
    assert "current, voltage offset_lsb 0.25 LSB to 0.5 LSB" in text


def test_a_bound_is_never_shown_as_a_value(tmp_path):
    thd = {"name": "thd", "unit": "dBc", "note": Doubt("or less", "upper-bound")}
    values = [measured(-90.0 - n, None, -80, channel=f"ch{n}", **thd) for n in range(2)]
    db = store_runs(tmp_path / "b.db", [run_of("A", *values)])
    page = report(db, "--serial", "A")
    assert "dc thd ≤ -90 dBc at most -80 dBc" in certificate(page)
    assert "≤-90 ≤-91" in page.text
    assert "ch0 0 ≤ -90 dBc" in report(db).text


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [(2.0849e7, "ohm", "20.8 MΩ"), (2.5e-13, "s", "0.25 ps"), (2017.7, "ppm", "2020 ppm")],
)
def test_a_figure_needs_no_exponent(value, unit, text):
    assert quantity(value, unit, 3) == text
