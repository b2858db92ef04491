"""A line's page in a real browser: sites, products, stray scans, and a bench that comes back."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from station.sim import BenchOptions, VirtualBench
from tests.web.scanning import HEAR, scan, sees, sees_sites
from tests.wire import Tap, silence
from tests.workspace import FIXTURE, LIMITS, SINE_ONLY


@pytest.mark.slow
def test_a_four_site_shift_with_two_products(workspace, serve, page):
    workspace.quick().make_imperfect(sites=4)
    workspace.edit(FIXTURE, "[board]", 'require = "lot"\n[board]')
    workspace.give_faults({"ALL": [f"ch{n} noise 4" for n in range(8)]})
    workspace.write("limits/loose.toml", "[sine]\nsinad_db = { low = 20.0 }\n")
    workspace.write("sequences/a.toml", 'product = "A"\n' + SINE_ONLY)
    workspace.write(
        "sequences/b.toml", 'product = "B"\n' + SINE_ONLY.replace("production", "loose")
    )
    files = ("sequences/a.toml", "sequences/b.toml", "--fixture", FIXTURE)
    station = serve(files=files)
    page.add_init_script(HEAR)
    page.goto(station.url)
    scan(page, "S1")
    expect(page.locator(".refused")).to_contain_text("without its lot")
    page.get_by_label("Lot").fill("L8")
    page.get_by_role("button", name="Go on scanning at site 1").click()
    for serial in ("S1", "ALL", "ALL", "BAD-DEAD", "S4"):
        scan(page, serial)
    sees_sites(page, "PASSS1", "FAILALL", "FAILBAD-DEAD", "PASSS4")
    expect(page.locator(".failures li")).to_contain_text(["All channels:", "ch6:"])
    assert page.evaluate("heard")[-1] == "sawtooth"

    scan(page, "BAD-DEAD")
    page.get_by_role("button", name="Test it again in site 3").click()
    expect(page.locator("[data-site='3'] .retest")).to_be_visible()
    sees_sites(page, "FAILALL", "FAILBAD-DEAD")

    # A scan that does not count stops the loading, or the next would go to its site.
    page.get_by_role("button", name="B, b").click()
    page.locator("[data-site='3']").get_by_role("button", name="Skip").click()
    scan(page, "ALL")
    page.get_by_role("button", name="It is the board in site 1").click()
    for serial in ("T2", "ALL", "T4"):
        scan(page, serial)
    expect(page.locator(".untested .sign")).to_have_text("NOT TESTEDT4")
    sees_sites(page, "LOADEDALL", "LOADEDT2", "EMPTY")
    page.get_by_role("button", name="Go on scanning at site 4").click()
    page.get_by_role("button", name="Start with 2 of 4").click()
    sees_sites(page, "HOLDALL", "PASST2", "EMPTY")
    expect(page.locator("[data-site='1']")).to_contain_text("still fails 'a' as A")
    expect(page.locator("#records tr", has_text="ALL").locator(".tag")).to_have_text(
        ["HOLD", "FAIL"]
    )

    station.kill()
    expect(page.locator("#offline")).to_be_visible()
    serve(files=files, port=urlsplit(station.url).port)
    sees_sites(page, "READY", "READY", "EMPTY", "READY")
    page.reload()
    expect(page.get_by_label("Lot")).to_have_value("L8")
    expect(page.locator("[aria-pressed=true]")).to_have_text("B, b")
    runs = workspace.station("results", "--json").json
    assert [(run["product"], run["site"], run["serial"], run["lot"]) for run in runs[3:]] == [
        ("A", 4, "S4", "L8"),
        ("A", 3, "BAD-DEAD", "L8"),
        ("B", 1, "ALL", "L8"),
        ("B", 2, "T2", "L8"),
    ]


@pytest.mark.slow
def test_no_field_swallows_a_scan_and_changed_files_are_noticed(workspace, serve, page):
    pattern = r"serial_pattern = '(10L7\x1d21)?(?P<serial>[\w-]+)'"
    workspace.quick().edit(FIXTURE, "[board]", f"{pattern}\n[board]")
    page.goto(serve("--lot", "L88").url)
    lot, find = page.get_by_label("Lot"), page.get_by_label("Find a serial number")
    operator = page.get_by_label("Operator")
    scan(page, "10L7\x1d21SN1")
    sees(page, "PASS", "SN1")
    lot.click()
    scan(page, "L88")
    expect(page.get_by_text("The lot is L88 already")).to_be_visible()

    for field, ending, serial in (
        (lot, "Tab", "SN2"),
        (operator, "Enter", "SN6"),
        (find, "Enter", "SN3"),
    ):
        field.select_text()
        scan(page, serial, ending)
        sees(page, "NOT TESTED", serial)
        page.get_by_role("button", name="It is the board in the fixture").click()
        sees(page, "PASS", serial)
    # A scanner as slow as a hand changes the lot, but not unseen.
    lot.click()
    page.keyboard.type("SN4", delay=90)
    page.keyboard.press("Enter")
    expect(page.get_by_text("The lot is now L88SN4")).to_be_visible()
    expect(page.locator(".sign:visible")).to_have_count(0)
    assert {run["lot"] for run in workspace.station("results", "--json").json} == {"L88"}

    for limit, notice in (("low = ", "cannot be used"), ("low = 90", None)):
        workspace.write(LIMITS, f"[sine]\nsinad_db = {{ {limit} }}\n")
        page.get_by_role("button", name="Use the new files").click()
        if notice:
            expect(page.get_by_text(notice)).to_be_visible()
    sees(page, "READY")
    scan(page, "SN5")
    sees(page, "FAIL", "SN5")


@pytest.mark.slow
def test_an_output_that_may_be_on_stands_alone_until_the_bench_is_back(workspace, serve, page):
    with (
        VirtualBench(BenchOptions(link="socket", paced=False)) as bench,
        Tap(bench.addresses["generator"]) as generator,
    ):
        workspace.quick().use_addresses(bench.addresses | {"generator": generator.address})
        workspace.edit(FIXTURE, "[generator]", "[generator]\ntimeout_s = 0.4")
        page.goto(serve().url)
        generator.spoil(rb"\?", silence, times=float("inf"))
        scan(page, "A")
        sees(page, "ERROR", "A")
        assert page.locator("#board").inner_text().count("may be ON") == 1
        assert "gave no" not in page.locator("#board").inner_text()
        generator.rules.clear()
        expect(page.locator(".bench")).to_have_count(0)
        scan(page, "A")
        sees(page, "PASS", "A")
