import re

import numpy as np
import pytest

from station.causes import Cause
from station.reports.lot_findings import findings
from station.reports.lot_report import lot_report
from station.runs import Verdict
from station.store import Selection, Store
from tests.quality.made_up import lot_with_onset, measured, run_of, store_runs
from tests.quality.made_up_lots import CHANNELS, board, described, lot_with_wrong_reel, wrong_c3


def said(runs):
    return findings(described(runs))


def page_of(tmp_path, runs, **chosen):
    with Store(store_runs(tmp_path / "b.db", runs)) as store:
        return lot_report(store, Selection(**chosen))


def text_of(page):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.S).split())


@pytest.mark.parametrize("seed", range(6))
def test_a_wrong_reel_leads_whatever_follows_it_and_no_one_is_blamed(seed):
    runs = lot_with_wrong_reel(seed, before=5 + 5 * seed, after=12)
    for tested in (0, 1, 2, 3, 12):
        headline, *rest = said(runs[: len(runs) - 12 + tested])
        assert headline.startswith("Suspect part: C3 x1.5 (all channels), on 9 of")
        assert not re.search("Ann|Bob|operator", " ".join(rest))


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (0, "The last board tested still failed."),
        (1, "Too few boards to tell whether it has recovered: 1 tested since board 29"),
        # Nine failures and then n passes have a chance of 1 in C(9 + n, n): 715, then 2002.
        (4, "Too few boards to tell whether it has recovered: 4 tested since board 29"),
        (5, "It recovered after board 29"),
    ],
)
def test_a_recovery_is_claimed_only_once_it_is_proved(after, words):
    assert words in " ".join(said(lot_with_wrong_reel(0, 20, after, stray_rate=0)))


def test_an_operator_is_not_named_for_a_part_however_well_the_boards_line_up():
    random = np.random.default_rng(0)
    runs = [
        board(n, wrong_c3(random) if n % 4 == 1 else {}, operator=("Ann", "Bob")[n % 2])
        for n in range(100)
    ]
    assert "Bob" not in " ".join(said(runs))


def test_a_rare_part_does_not_hide_a_common_cause():
    causes = [wrong_c3(np.random.default_rng(0)), *[{"ch2": Cause("dead")}] * 5, *[{}] * 4]
    lines = said([board(n, each) for n, each in enumerate(causes)])
    assert lines[0] == "Likely cause: dead (ch2), on 5 of the 6 boards that failed."
    assert lines[1].startswith("Suspect part: C3")


def test_one_dead_channel_on_each_board_is_not_called_all_channels():
    runs = [board(n, {CHANNELS[n % 4]: Cause("dead")}) for n in range(8)]
    assert "dead (spread over all channels)" in said(runs)[0]


def test_a_small_lot_says_how_little_it_shows():
    # With no failure in n, the lower bound is 0.025^(1/n).
    assert "it may be from 48 to 100 %" in said([board(n, {}) for n in range(5)])[-1]
    runs = [board(n, {"ch0": Cause("dead")} if n > 3 else {}) for n in range(6)]
    assert "to tell whether the failures have an onset" in said(runs)[1]


def test_the_page_leads_with_why_yield_fell(tmp_path):
    text = text_of(page_of(tmp_path, lot_with_onset(), lot="L7"))
    lead = text[: text.index("By likely cause")]
    assert "Yield fell from 98.0 % to 50.0 % at board 51 (0051" in lead
    assert "corner low (ch1), on 15 of those 30 boards, against 0 of the other 50" in lead
    assert "dc offset_lsb on ch1: mean" in text
    assert "virtual bench" not in text.lower()


@pytest.mark.parametrize("products", ["P", ["P", "<b>Q"]])
def test_every_link_leads_to_one_place_and_each_stage_has_its_sites(tmp_path, products):
    runs = [
        run_of(f"S{n}", n / 10, product=product, stage="final", site=n % 2 + 1, duration_s=1.0)
        for product in products
        for n in range(12)
    ]
    runs += [run_of("DEAD", verdict=Verdict.ERROR, product="P", stage="final")]
    page = page_of(tmp_path, [*runs, run_of("S11", 0.0, product="P", virtual=True)])
    places = re.findall(r' id="([^"]*)"', page)
    assert len(places) == len(set(places))
    assert set(re.findall(r'href="#([^"]*)"', page)) == set(places)
    assert "<b>Q" not in page
    text = text_of(page)
    assert text.count("Too few boards to tell whether a site differs") == len(products)
    for words in ("No verdict 1 board", "S11 P, final", "1 run from a virtual bench"):
        assert words in text


def test_a_repaired_board_is_not_listed_as_still_failing(tmp_path):
    runs = [run_of("FIXED", 2.0, lot="L1"), run_of("BAD", 2.0, lot="L1"), run_of("FIXED", 0.0)]
    lead, listed = text_of(page_of(tmp_path, runs, lot="L1")).split("Boards still failing")
    assert "outside this selection, which its final yield does not count: FIXED." in lead
    assert "BAD" in listed
    assert "FIXED" not in listed


@pytest.mark.parametrize(("offset", "boards"), [(0.0, 1), (2.0, 0)])
def test_the_tile_and_the_table_agree_on_a_board_with_no_verdict(tmp_path, offset, boards):
    runs = [run_of("A", offset, stage="ict"), run_of("A", verdict=Verdict.ERROR, stage="final")]
    text = text_of(page_of(tmp_path, runs))
    assert f"No verdict {boards} board" in text
    assert f"Stage final - (0 of 0) - (0 of 0) {boards} " in text


def test_a_chart_counts_its_own_failures_and_marks_those_with_no_value(tmp_path):
    def values(n):
        return measured(None if n < 2 else n / 100), measured(2.0 * (n == 5), channel="ch1")

    page = page_of(tmp_path, [run_of(f"S{n}", *values(n)) for n in range(10)])
    assert "2 failed with no value on ch0, and 1 only on other channels" in text_of(page)
    assert "Failed: S0, S1" in text_of(page)
    # Ten boards share a width of 600.
    assert 'class="unmeasured" d="M30,0V100M90,0V100"' in page


def test_serial_numbers_are_links_only_where_there_are_pages(tmp_path):
    runs = [run_of("<A>", 2.0), run_of("B", verdict=Verdict.ERROR)]
    with Store(store_runs(tmp_path / "b.db", runs)) as store:
        served = lot_report(store, Selection(), lambda serial, _virtual: f"/{serial}")
        assert not re.search('<a href="[^#]', lot_report(store, Selection()))
    assert set(re.findall('<a href="/([^"]*)">\\1</a>', served)) == {"&lt;A&gt;", "B"}
