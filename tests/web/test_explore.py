"""The engineers' pages: what they list, and what they refuse."""

import csv
import html
import io
import json
import re
import threading
from contextlib import ExitStack
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient

from station.history.ledger import LedgerKeeper
from station.quality.summary import summarise
from station.runs import Note, Verdict
from station.store import Selection, Store
from station.web.app import archive_app
from station.web.explore import measurements, routes
from station.web.views import listing
from tests.quality.made_up import START, lot_with_onset, measured, run_of, store_runs

PAGES = ("", "/measurements", "/measurement", "/runs", "/board", "/find")
FILES = ("/runs.csv", "/measurements.csv")
OFFSET = {"step": "dc", "name": "offset_lsb"}


@pytest.fixture
def explore(tmp_path, monkeypatch):
    """Store some runs, and return a client of their pages, with the store as `store`."""
    monkeypatch.setattr(routes, "_PATIENCE_S", 60)
    with ExitStack() as stack:

        def start(runs, token=None):
            store = stack.enter_context(Store(store_runs(tmp_path / "boards.db", runs)))
            client = TestClient(archive_app(store, token), "http://127.0.0.1")
            client.store = store
            return client

        yield start


def words(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def rows(page, table):
    markup = re.search(rf'<table id="{table}">(.*?)</table>', page.text, re.S)[1]
    found = (re.findall(r"<td.*?</td>", row, re.S) for row in markup.split("</tr>"))
    return [list(map(words, cells)) for cells in found if cells]


def chart(page):
    return json.loads(re.search(r"data-chart='(.*?)'", page.text)[1])


def test_the_figures_are_those_of_stats(explore, monkeypatch):
    client = explore([*lot_with_onset(), run_of("0051", 0.0, lot="L7")])
    summary = summarise(client.store, Selection())
    line = words(client.get("/").text)
    # One has a missing code, and 15 fail from the 51st on, of which one was repaired.
    assert (summary.boards.first_pass.passed, summary.boards.final.passed) == (64, 65)
    assert "First-pass yield 80.0 % 64 of 80 Final yield 81.2 % 65 of 80" in line
    assert re.search(r"dc offset_lsb · ch1 15 histogram missing_codes · ch0 1 ", line)
    assert re.search(r"corner low · ch1 15 missing code · ch0 1 ", line)

    by_cpk = sorted(summary.stages[0].statistics, key=lambda each: each.capability.cpk)
    table = rows(client.get("/explore/measurements"), "measurements")
    assert [row[:4] for row in table] == [
        [c.label, c.channel, f"{figures.cpk:.2f}", f"{figures.ppk:.2f}"]
        for c, figures in ((each.column, each.capability) for each in by_cpk[:2])
    ]
    page = client.get("/explore/measurement", params=OFFSET)
    assert f"Cpk of ch1 {by_cpk[1].capability.cpk:.2f}" in words(page.text)
    assert re.search(r"The mean of ch1 moved from .* at 0051", words(page.text))

    # A table of only the latest boards says so.
    monkeypatch.setattr(measurements, "_VALUES_AT_FIRST", 3 * 20)
    latest, whole = (client.get("/explore/measurements", params=p) for p in ({}, {"all": 1}))
    assert "the latest 20 boards . Use all 80" in words(latest.text)
    failed = [{row[0]: row[4] for row in rows(page, "measurements")} for page in (latest, whole)]
    assert [each["dc offset_lsb"] for each in failed] == ["10", "15"]


def test_a_chart_has_the_limits_of_the_time_and_splits(explore):
    runs = [
        run_of(f"S{n}", measured(n % 2 + 0.5, None, 2.0 if n < 4 else 1.0), site=n % 2 + 1)
        for n in range(6)
    ]
    page = explore(runs).get("/explore/measurement", params=OFFSET | {"split": "site"})
    assert chart(page)["limits"] == [[0, 3, 2.0], [4, 5, 1.0]]
    assert [(each["name"], each["places"], each["failed"]) for each in chart(page)["series"]] == [
        ("site 1", [0, 2, 4], []),
        ("site 2", [1, 3, 5], [5]),
    ]
    assert [row[2] for row in rows(page, "groups")] == ["0.5 LSB", "1.5 LSB"]


def test_one_filter_serves_every_view_and_both_files(explore):
    client = explore(
        [
            run_of(f"{product}{day}{station}", 0.0, product=product, station=station, lot=product,
                   started_at=START + timedelta(days=day))
            for day in range(4) for product in "AB" for station in "xy"
        ]
    )  # fmt: skip
    chosen = {"product": "A", "station": "y", "since": "2026-01-06", "until": "2026-01-07"}
    page = client.get("/explore/runs", params=chosen)
    assert [row[0] for row in rows(page, "runs")] == ["A2y", "A1y"]
    assert re.findall(r'<option value="(\w+)"', page.text.split('name="lot"')[1])[:2] == ["A", "x"]
    assert chart(client.get("/explore/measurement", params=chosen | OFFSET))["serials"] == [
        "A1y",
        "A2y",
    ]
    for file in FILES:
        text = client.get(f"/explore{file}", params=chosen).content.decode("utf-8-sig")
        assert [row["serial"] for row in csv.DictReader(io.StringIO(text))] == ["A1y", "A2y"]
    assert "station y" in client.get("/report", params=chosen).text


def test_no_board_looks_better_than_it_stands(explore):
    client = explore(
        [
            run_of("A", 2.0, stage="first"),
            run_of("A", 0.0, stage="final"),
            run_of("B", verdict=Verdict.ABORTED),
            run_of("C", 0.0),
            simulated := run_of("C", 2.0, virtual=True),
        ]
    )
    assert [row[1] for row in rows(client.get("/explore/runs"), "runs")] == [
        *("PASS", "ABORTED", "HOLD", "FAIL")
    ]
    line = words(client.get("/").text)
    assert "B NO VERDICT" in line
    assert "Left out: 1 virtual run" in line
    board = client.get("/explore/board", params={"run": simulated.run_id}).text
    assert re.search(r'id="standing"[^>]*>(\w+)', board)[1] == "FAIL"
    assert "/report?serial=C&amp;virtual=True" in board
    real = client.get("/explore/board", params={"serial": "C"}).text
    assert re.search(r'id="standing"[^>]*>(\w+)', real)[1] == "PASS"


def test_find_puts_the_exact_match_first_and_matches_lots(explore):
    runs = [run_of(f"SN{n}", 0.0, lot="old-sn1") for n in (1, *range(10, 21))]
    client = explore(runs)
    found = listing(client.store, "sn1", 10)
    assert [run.serial for run in found["runs"][:2]] == ["SN1", "SN19"]
    assert (found["lots"], found["has_more"]) == (["old-sn1"], True)
    page = client.get("/", params={"find": "SN1"})
    assert len(rows(page, "runs")) == 11
    assert rows(page, "lots")[0][0] == "old-sn1"
    assert "There are more" not in page.text
    for run in runs:
        client.store.add_note(run.run_id, Note(START, None, "typo", "lot", "old-sn1", "L2"))
    assert [listing(client.store, text, 10)["lots"] for text in ("old", "l2")] == [[], ["L2"]]


def test_users_text_stays_text(explore):
    text = "=1+1'\"><script>&x=%"
    labels = dict.fromkeys(("lot", "product", "stage", "station", "operator"), text)
    value = measured(2.0, name=text, channel=text, step=text, unit=text)
    client = explore([run_of(text, value, causes={text: text}, **labels)])
    query = labels | dict.fromkeys(("step", "name", "serial", "find", text), text)
    for view in PAGES:
        page = client.get(f"/explore{view}", params=query)
        assert (page.status_code, "<script>" in page.text) == (200, False)
        assert text in words(page.text.partition("</form>")[2].rpartition("</form>")[2]) or (
            chart(page)["serials"] == [text]
        )
    for file in FILES:
        (row,) = csv.DictReader(io.StringIO(client.get(f"/explore{file}", params=query).text))
        assert {row[name] for name in ("serial", *labels)} == {f"'{text}"}


def test_a_bad_address_is_explained(explore):
    client = explore([run_of("A", 0.0)])
    for address, status, cure in (
        ("?since=June", 400, "Write it as 2026-01-05"),
        ("?since=2026-02-01&until=2026-01-01", 400, "Swap them"),
        ("/runs.csv?site=two", 400, "Write one such as 2"),
        ("/measurement?step=dc&name=offset_lsb&low=nan", 400, "is not a number"),
        ("/measurement?step=dc&name=absent", 400, "Widen the filter"),
        ("/board?run=absent", 400, "with Find"),
        ("?lot=%00", 200, "No run matches"),
        ("/runs?page=99&until=9999-12-30", 200, "Page 1 of 1"),
        ("/absent", 404, "No such page"),
    ):
        page = client.get(f"/explore{address}")
        assert (page.status_code, cure in page.text) == (status, True), address


def test_the_guards_hold_and_nothing_can_be_changed(explore):
    client = explore([], token := "0123456789abcdefg")
    paths = [f"/explore{each}" for each in (*PAGES, *FILES)]
    assert {client.get(path).status_code for path in paths} == {403}
    assert "No runs yet" in client.get("/", params={"token": token}).text
    foreign = {"Origin": "http://other.example"}
    assert {client.get(path, headers=foreign).status_code for path in paths} == {403}
    assert {client.post(path).status_code for path in paths} == {405}
    assert client.post("/scan", data={"serial": "B"}).status_code == 404
    assert "script-src 'self'" in client.get("/explore").headers["content-security-policy"]


def test_a_slow_page_says_that_it_is_at_work_before_it_is_ready(explore, monkeypatch):
    app, was_told, read = explore([run_of("A", 0.0)]).app, threading.Event(), LedgerKeeper.current
    monkeypatch.setattr(routes, "_PATIENCE_S", 0)
    monkeypatch.setattr(LedgerKeeper, "current", lambda self: was_told.wait(20) and read(self))

    async def overheard(scope, receive, send):
        async def pass_on(message):
            if b"Reading the database" in message.get("body", b""):
                was_told.set()
            await send(message)

        await app(scope, receive, pass_on)

    assert "100.0 % 1 of 1" in words(TestClient(overheard, "http://127.0.0.1").get("/").text)
