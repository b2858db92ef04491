"""The page in a real browser, worked with a scanner."""

import re
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.console import STOP_SIGNALS
from tests.quality.made_up import run_of, store_runs
from tests.web.scanning import HEAR, scan, sees
from tests.workspace import FIXTURE, LIMITS, SEQUENCE

MARKUP = "<img src=x onerror=alert(1)>/#?&"


def stored(workspace):
    return [(run["serial"], run["verdict"]) for run in workspace.station("results", "--json").json]


def slow_down(workspace):
    workspace.quick().edit(SEQUENCE, "settle_s = 0.0", "settle_s = 300.0")


@pytest.mark.slow
def test_an_operator_works_a_shift(workspace, serve, page):
    workspace.steps(
        {"test": "pulse", "frequency_hz": 763.0, "amplitude_vpp": 3.0, "samples": 1024},
        limits='[pulse]\nwindow = "virtual-board.window.json"\n',
    )
    url, requests = serve().url, []
    page.context.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    expect(page.get_by_text("VIRTUAL BENCH")).to_be_visible()
    for label, text in (("Operator", "night"), ("Lot", "L/7 & 8")):
        page.get_by_label(label).click()
        scan(page, text)
        page.get_by_role("button", name=f"It is the new {label.lower()}").click()
        expect(page.get_by_label(label, exact=True)).to_have_value(text)
    scan(page, "000123")
    sees(page, "PASS", "000123")

    page.get_by_text("Recent boards").click()
    scan(page, "BAD-CAP", ending="Tab")
    sees(page, "FAIL", "BAD-CAP")
    expect(page.locator(".failures")).to_have_text("ch2: the filter is wrong. Check C3")
    page.get_by_text("Figures of BAD-CAP").click()
    expect(page.locator("article img")).to_have_js_property("naturalWidth", 1210)

    scan(page, "000123")
    sees(page, "PASS", "000123")
    page.reload()
    expect(page.locator(".retest")).to_contain_text("tested before")
    expect(page.locator("#shift dd")).to_have_text(["2", "1", "1", "50.0 %"])
    expect(page.get_by_label("Lot")).to_have_value("L/7 & 8")

    page.get_by_label("Find a serial number").click()
    scan(page, "bad")
    expect(page.locator("#records td a")).to_have_text(["BAD-CAP"])
    expect(page.get_by_label("Scan a board")).to_be_focused()
    for link, wanted in (("BAD-CAP", "ch2"), ("Report of lot", "L/7 & 8")):
        with page.expect_popup() as opened:
            page.locator("#records").get_by_role("link", name=link).click()
        expect(opened.value.locator("body")).to_contain_text(wanted)
        opened.value.close()
    assert all(request.startswith((url, "data:")) for request in requests)
    runs = workspace.station("results", "--json").json
    assert {(run["operator"], run["lot"], run["virtual"]) for run in runs} == {
        ("night", "L/7 & 8", True)
    }


def test_a_second_scan_is_refused_and_abort_ends_the_first(workspace, serve, page):
    slow_down(workspace)
    page.goto(serve().url)
    scan(page, "A")
    expect(page.locator(".steps .current")).to_have_text("sine")
    scan(page, "B")
    expect(page.locator(".refused")).to_contain_text("B was refused")
    page.reload()
    sees(page, "TESTING", "A")
    page.get_by_role("button", name="Abort").click()
    sees(page, "NOT TESTED", "B")
    expect(page.locator(".before")).to_contain_text("A: ABORTED")
    scan(page, "B")
    expect(page.locator(".steps .current")).to_have_text("sine")
    sees(page, "TESTING", "B")
    assert stored(workspace) == [("A", "ABORTED")]


@pytest.mark.slow
def test_the_last_verdict_never_stands_for_a_scan_that_was_not_tested(workspace, serve, page):
    workspace.quick().edit(FIXTURE, "[board]", "serial_pattern = '[^X].*'\n[board]")
    station = serve()
    page.goto(station.url)
    scan(page, MARKUP)
    sees(page, "PASS", MARKUP)
    expect(page.locator("#records td a")).to_have_text([MARKUP])

    page.route("**/scan", lambda route: route.abort())
    scan(page, "LOST")
    sees(page, "NOT TESTED", "LOST")
    page.unroute("**/scan")
    page.reload()
    sees(page, "NOT TESTED", "LOST")

    scan(page, "B")
    sees(page, "PASS", "B")
    scan(page, "X1")
    sees(page, "NOT TESTED", "X1")
    expect(page.locator(".refused")).to_contain_text("serial_pattern")

    scan(page, "C")
    sees(page, "PASS", "C")
    station.kill()
    sees(page, "NO CONNECTION")
    serve(port=urlsplit(station.url).port)
    sees(page, "READY")
    expect(page.locator("#shift dd").first).to_have_text("3")


def test_an_error_says_what_to_check(workspace, serve, page):
    workspace.quick().edit(FIXTURE, "ROUT:CLOS (@101:108)", "ROUT:OPEN (@101:108)")
    page.goto(serve().url)
    scan(page, "A")
    sees(page, "ERROR", "A")
    expect(page.locator(".problem:visible")).to_contain_text("Check the cable")
    expect(page.locator("#shift dd").first).to_have_text("0")
    expect(page.locator("#no-verdict")).to_have_text("1 more with no verdict")


def test_a_signal_aborts_the_board_and_ends_the_station(workspace, serve, page):
    slow_down(workspace)
    station = serve()
    page.goto(station.url)
    scan(page, "A")
    expect(page.locator(".steps .current")).to_have_text("sine")
    station.send_signal(STOP_SIGNALS[1])
    assert "Traceback" not in station.communicate(timeout=30)[1]
    assert stored(workspace) == [("A", "ABORTED")]


def test_a_prompt_is_answered_by_a_click_and_never_by_a_scan(workspace, serve, page):
    question = {"test": "prompt", "text": "Is <b>D1</b> lit?"}
    workspace.steps(
        {"test": "prompt", "name": "jumper", "text": "Fit JP1."},
        question,
        question | {"name": "again"},
    )
    page.goto(serve().url)
    scan(page, "A")
    page.get_by_role("button", name="Done").click()
    expect(page.locator(".prompt p")).to_have_text("Is <b>D1</b> lit?")
    page.get_by_role("button", name="Yes").click()
    expect(page.locator(".steps .current")).to_have_text("again")
    scan(page, "y")
    expect(page.locator(".refused")).to_be_visible()
    page.reload()
    page.get_by_role("button", name="No", exact=True).click()
    expect(page.locator(".before")).to_contain_text("A: FAIL")
    expect(page.locator(".failures")).to_have_text("Is <b>D1</b> lit? No")
    expect(page.locator("article")).to_contain_text("again answer: 'no'")

    scan(page, "B")
    expect(page.locator(".prompt")).to_be_visible()
    page.get_by_role("button", name="Abort").click()
    sees(page, "ABORTED", "B")


def test_warnings_and_the_first_failure_fit_a_small_screen(workspace, serve, page):
    workspace.edit(SEQUENCE, "amplitude_vpp = 4.72", "amplitude_vpp = 5.1")
    workspace.append(SEQUENCE, '[[steps]]\ntest = "dc"\nname = "idle"\n')
    workspace.give_faults({"B": ["board same-as A"]})
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(serve("--stop-on-failure").url)
    expect(page.locator(".engineer")).to_contain_text("idle: no limit")
    for serial in "AB":
        scan(page, serial)
        sees(page, "FAIL", serial)
    expect(page.locator(".warnings li")).to_contain_text(["the same board as A"])
    expect(page.locator(".warnings")).to_be_in_viewport(ratio=1)
    expect(page.locator(".warnings")).not_to_contain_text(re.compile("idle|clipping"))
    expect(page.locator(".engineer")).to_contain_text("clipping:")
    expect(page.locator(".failures li").last).to_be_in_viewport(ratio=1)
    expect(page.locator(".action")).to_contain_text("Read the label")


@pytest.mark.slow
def test_a_board_that_was_left_in_is_held_until_it_is_confirmed(workspace, serve, page):
    store_runs(
        workspace.folder / "boards.db",
        [run_of("X", 2.0, product="X", virtual=True, started_at=datetime.now(UTC))],
    )
    workspace.quick().put("A").write(LIMITS, "[sine]\nsinad_db = { low = 90.0 }\n")
    page.add_init_script(HEAR)
    page.goto(serve().url)
    scan(page, "A")
    sees(page, "FAIL", "A")
    expect(page.locator(".action")).to_have_text("Set it aside for repair.")
    workspace.quick()
    page.get_by_role("button", name="Use the new files").click()
    scan(page, "A")
    sees(page, "PASS", "A")
    for place in (".tile", "#records"):
        expect(page.locator(place)).to_contain_text("looser limits")

    scan(page, "B")
    sees(page, "HOLD", "B")
    expect(page.locator("#records .tag")).to_have_text(["HOLD", "PASS", "FAIL", "FAIL"])
    page.get_by_role("button", name="The board that was tested is B").click()
    sees(page, "PASS", "B")
    expect(page.locator("#records .tag").first).to_have_text("PASS")
    expect(page.locator("#shift dd")).to_have_text(["2", "2", "0", "100.0 %"])
    assert page.evaluate("heard") == ["sawtooth", "sine", "square", "sine"]
