"""Real keys and clicks, as scanners and hands send them."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.web.scanning import Keyboard, scan, sees
from tests.workspace import FIXTURE

NOTE_CTRL_J = """addEventListener("keydown", (event) => {
  if (event.key === "j") window.opensDownloads = !event.defaultPrevented;
});"""


@pytest.fixture
def keyboard(workspace, serve, page):
    pattern = r"serial_pattern = '(10L7\x1d21)?(?P<serial>[\w-]+)'"
    workspace.quick().edit(FIXTURE, "[board]", f"{pattern}\n[board]")
    page.add_init_script(NOTE_CTRL_J)
    page.goto(serve("--lot", "L8 night").url)
    return Keyboard(page)


@pytest.mark.slow
def test_a_scan_may_end_in_tab_or_in_either_form_of_cr_lf(keyboard, page):
    for serial, ending in (("SN1", "\t"), ("SN2", "\r\r"), ("SN3", "\r\n"), ("SN4", "\n")):
        keyboard.pause(1).type(f"10L7\x1d21{serial}{ending}")
        sees(page, "PASS", serial)
    assert page.evaluate("opensDownloads") is False

    find = page.get_by_label("Find a serial number")
    find.select_text()
    keyboard.pause(1).type("SN1\r\r")
    sees(page, "NOT TESTED", "SN1")
    expect(find).to_have_value("SN1")
    keyboard.pause(1).type("SN2\r")
    sees(page, "PASS", "SN2")
    for typed in ("SN\r", "N3\t"):
        find.select_text()
        keyboard.pause(1).type(typed, gap_s=0.1)
        expect(page.get_by_text(f"Find only looked up {typed[:2]}.")).to_be_visible()
        expect(page.locator(".sign:visible, .refused")).to_have_count(0)

    for pause_s, key in ((2, "y"), (0.15, "n")):
        keyboard.pause(1).type(key).pause(pause_s).type("BAD-DEAD\r")
        sees(page, "NOT TESTED", f"{key}BAD-DEAD")


@pytest.mark.slow
def test_no_part_of_a_scan_becomes_the_lot(keyboard, page):
    lot = page.get_by_label("Lot")
    lot.click()
    keyboard.type("BAD").pause(0.15).type("-DEAD\r")
    sees(page, "NOT TESTED", "BAD-DEAD")
    expect(lot).to_have_value("L8 night")

    lot.evaluate("(field) => { field.focus(); field.setSelectionRange(0, 2); }")
    keyboard.pause(1).type("SN1\r")
    sees(page, "NOT TESTED", "SN1")
    expect(lot).to_have_value("L8 night")

    # Another tab changes the lot, and this one has not heard yet.
    page.route("**/board?*", lambda route: route.abort())
    sees(page, "NO CONNECTION")
    page.request.post(f"{page.url}lot", form={"value": "L9"})
    keyboard.pause(1).type("SN1\r")
    expect(lot).to_have_value("L9")


@pytest.mark.slow
def test_a_scan_is_not_lost_in_a_reload_or_a_restart(workspace, serve, page):
    workspace.quick()
    station = serve()
    page.goto(station.url)
    scan(page, "SN1")
    sees(page, "PASS", "SN1")
    page.route("**/page.js", lambda route: route.abort(), times=1)
    page.reload()
    page.get_by_label("Scan a board").focus()
    Keyboard(page).type("SN2\r")
    sees(page, "NOT TESTED", "SN2")

    station.kill()
    sees(page, "NO CONNECTION")
    scan(page, "SN3")
    serve(port=urlsplit(station.url).port)
    sees(page, "NOT TESTED", "SN3")


def test_a_double_click_does_not_answer_for_the_next_site(workspace, serve, page):
    workspace.make_imperfect(sites=2).steps({"test": "prompt", "text": "Is D1 lit?"})
    page.goto(serve().url)
    for serial in ("SN1", "SN2"):
        scan(page, serial)
    page.get_by_role("button", name="Yes").click()
    expect(page.locator(".prompt p")).to_contain_text("Site 2")
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    # Requests keep their order, so once this one shows, any answer has been taken.
    scan(page, "SN2")
    expect(page.get_by_text("scanned twice")).to_be_visible()
    page.get_by_role("button", name="No", exact=True).click(timeout=5000)
    expect(page.locator(".tile .sign")).to_have_text(["PASSSN1", "FAILSN2"])
