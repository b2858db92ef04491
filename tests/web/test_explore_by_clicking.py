"""From the whole line to one board, in a real browser."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from station.runs import Document, Trace
from station.store import Store
from station.web.app import archive_app
from station.web.server import listen, serving
from tests.quality.made_up import START, measured, run_of
from tests.support import ROOT

FILES = {
    "sequence": Document("s.toml", 'limits = "l.toml"\n[[steps]]\ntest = "dc"\nspan_v = 4.0\n'),
    "fixture": Document("f.toml", (ROOT / "fixtures/virtual.toml").read_text("utf-8")),
    "limits": Document("l.toml", "[dc]\noffset_lsb = { low = -1.0, high = 1.0 }\n"),
}
PULSE = np.repeat([100.0, -100.0], 8)


def fill(store):
    """Test a lot of four boards of each product every three months. In July, three of B fail."""
    for quarter, product, board in np.ndindex(4, 3, 4):
        name, is_bad = "ABC"[product], (quarter, product) == (2, 1) and board > 0
        offset = 1.5 + board / 10 if is_bad else board / 10
        run = run_of(
            f"{name}{quarter}{board}",
            measured(offset, channel="ch2"),
            product=name,
            stage="s",
            lot=f"lot-{name}{quarter}",
            started_at=START + timedelta(weeks=13 * quarter, minutes=board),
            documents={role: file.sha256 for role, file in FILES.items()},
        )
        store.begin(replace(run, verdict=None), FILES.values())
        store.finish(run, {("dc", "ch2"): Trace("pulse", PULSE + 10 * offset, {})})


def middle_of(mark):
    box = mark.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.slow
def test_an_engineer_finds_when_the_yield_fell_and_a_board_that_shows_why(tmp_path, page):
    with (
        Store(tmp_path / "b.db", create=True) as store,
        listen("127.0.0.1", 0) as listener,
        serving(archive_app(store, None), listener),
    ):
        fill(store)
        page.goto(f"http://127.0.0.1:{listener.getsockname()[1]}/")
        chart = page.locator(".chart svg")
        # The dip is the third of four points.
        chart.click(position={"x": 0.63 * chart.bounding_box()["width"], "y": 150})
        expect(page.get_by_label("From", exact=True)).to_have_value("2026-07-06")
        expect(page.locator(".tile", has_text="First-pass")).to_contain_text("75.0 %")
        page.locator("#failures a").first.click()
        expect(page.locator("h1")).to_have_text("dc offset_lsb B, stage s")

        # Dragged to the top of the chart, the upper limit passes every board.
        x, y = middle_of(page.locator(".grip.high"))
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x, chart.bounding_box()["y"] + 10)
        page.mouse.up()
        expect(page.locator("#what-if .tile").first).to_contain_text("100.0 %4 of 4. It is 25.0 %")

        page.mouse.click(*middle_of(page.locator("path.failed:not(.area)")))
        expect(page.locator("h1")).to_have_text("B22 stands as FAIL")
        # Its lot has one good board, with no offset.
        apart = json.loads(page.locator(".chart").last.get_attribute("data-chart"))
        assert (apart["boards"], set(apart["y"])) == (1, {17.0})
        expect(page.locator(".chart .own")).to_have_count(4)
        page.get_by_role("link", name="Line", exact=True).click()
        page.get_by_label("Product").select_option("A")
        expect(page.locator(".tile", has_text="First-pass")).to_contain_text("100.0 %")
        assert page.url.endswith("?product=A&since=2026-07-06&until=2026-07-06")
