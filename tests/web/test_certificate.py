import re

import pytest

from station.runs import Note, Verdict
from station.store import Store
from station.web.views import _TEMPLATES, listing
from tests.cli.test_report import report
from tests.quality.made_up import START, measured, run_of, store_runs


def test_a_crowded_certificate_prints_on_one_page(page, tmp_path):
    values = [
        measured(2.0, name=f"figure_{n}_lsb", channel=f"ch{c}") for n in range(14) for c in range(8)
    ]
    labels = {
        "warnings": ["A measures as the same board as B, which was tested before it. " * 4] * 2,
        "causes": {f"ch{c}": "corner low (-12 %), suspect C3 x2, then C1 x2.1" for c in range(8)},
        "instruments": dict.fromkeys(("generator", "board", "dmm", "supply"), "Maker,Model,1,2.0"),
    }
    runs = [run_of("A", *values, stage=stage, **labels) for stage in ("ict", "burn-in", "final")]
    with Store(db := store_runs(tmp_path / "b.db", runs)) as store:
        for _ in range(6):
            store.add_note(runs[0].run_id, Note(START, None, "Replaced a part. " * 40))
    page.set_content(report(db, "--serial", "A", "--stage", "final").source)
    page.add_style_tag(content=".certificate ~ * { display: none }")
    # Letter is the shorter paper.
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) == 1


BROKEN_WORDS = """() => [...document.querySelectorAll("h1, h2, h3, th, td")]
  .flatMap(cell => [...cell.childNodes].filter(node => node.data))
  .flatMap(node => [...node.data.matchAll(/\\w+/g)].filter(word => {
    const range = new Range();
    range.setStart(node, word.index);
    range.setEnd(node, word.index + word[0].length);
    return new Set([...range.getClientRects()].map(box => box.top)).size > 1;
  }).map(word => word[0]))"""


def small_lot(tmp_path):
    values = [measured(0.5, name=f"figure_{n}_lsb", channel="channel_0") for n in range(60)]
    stages = "incoming", "ict", "calibration", "burn-in", "final"
    runs = [run_of(serial, *values, stage=stage) for stage in stages for serial in ("A", "B")]
    return store_runs(tmp_path / "b.db", runs)


@pytest.mark.parametrize("options", [(), ("--serial", "A")])
def test_a_report_fits_a_phone_with_no_word_broken(page, tmp_path, options):
    page.set_viewport_size({"width": 360, "height": 740})
    page.set_content(report(small_lot(tmp_path), *options).source)
    assert page.evaluate(BROKEN_WORDS) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_small_lot_in_five_stages_prints_on_two_pages(page, tmp_path):
    page.set_content(report(small_lot(tmp_path)).source)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) <= 2


def test_the_list_shows_no_green_pass_while_a_stage_has_no_verdict(tmp_path):
    runs = [run_of("A", 0.0, stage="ict"), run_of("A", stage="final", verdict=Verdict.ERROR)]
    with Store(store_runs(tmp_path / "b.db", runs)) as store:
        found = listing(store, "", 5)
    assert [each.standing for each in found["passes"].values()] == ["HOLD"]


def test_a_date_on_the_operators_page_has_its_year():
    assert _TEMPLATES.filters["local"](START).startswith("2026-01-0")
