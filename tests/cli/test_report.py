import base64
import re
from html.parser import HTMLParser

import pytest

from station.runs import Verdict
from tests.quality.made_up import measured, run_of, store_runs
from tests.workspace import station

MARKUP = '<script>alert("x")</script><img src=//x>&amp;'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.words)
        self.addresses = [v for _, a in self.tags for k, v in a.items() if k in ("src", "href")]
        assert all(address.startswith(("data:", "#")) for address in self.addresses)
        assert not any(tag == "script" for tag, _ in self.tags)
        assert not re.search(r"url\(|@import", self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words += data.split()


def report(db, *options):
    out = db.with_name("report.html")
    outcome = station("report", "--db", db, "--out", out, *options)
    assert outcome.status == 0, outcome.err
    return Page(out)


@pytest.mark.parametrize(
    ("run", "warning"),
    [
        (run_of("A", 0.0, purpose="golden"), "not a production verdict"),
        (run_of("A", verdict=Verdict.ABORTED, error="interrupted"), "no verdict on the board"),
    ],
)
def test_what_is_no_verdict_is_not_shown_as_one(tmp_path, run, warning):
    db = store_runs(tmp_path / "b.db", [run])
    assert warning in report(db, "--serial", "A").text
    assert "there is no yield" in report(db).text


@pytest.mark.parametrize("option", ["--serial", "--lot"])
def test_labels_stay_text_and_a_virtual_bench_is_named(tmp_path, option):
    labels = {"lot": MARKUP, "operator": MARKUP, "causes": {MARKUP: MARKUP}, "virtual": True}
    unmeasured = measured(None, channel=MARKUP, note=MARKUP)
    runs = [run_of(MARKUP + "x" * n, unmeasured, 0.0, **labels) for n in range(20)]
    page = report(store_runs(tmp_path / "b.db", runs), option, MARKUP)
    assert MARKUP in page.text
    assert "Virtual bench: these results are simulated" in page.text


@pytest.mark.slow
def test_a_tested_board_has_its_curves_and_files(workspace):
    workspace.give_faults({"SN1": ["ch1 part C3 2.0"]})
    (run,) = workspace.run("SN1").json
    page = report(workspace.folder / "boards.db", "--serial", "SN1")
    images = {each for each in page.addresses if each.startswith("data:image/png")}
    assert len(images) == 8
    assert all(base64.b64decode(each.split(",")[1]).startswith(b"\x89PNG") for each in images)
    for fact in (*run["documents"].values(), *run["instruments"].values(), run["causes"]["ch1"]):
        assert fact in page.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--serial", "B"], "No run in"),
        (["--lot", "L8"], "No run in"),
        (["--serial", "A", "--lot", "L7"], "one board or one lot"),
        (["--out", "r.pdf"], "a report is HTML"),
        (["--out", "b.db"], "is a database"),
    ],
)
def test_a_refusal_leaves_the_old_report(tmp_path, options, message):
    store_runs(tmp_path / "b.db", [run_of("A", 0.0, lot="L7")])
    (tmp_path / "r.html").write_text("old")
    outcome = station("report", "--db", "b.db", "--out", "r.html", *options, cwd=tmp_path)
    assert (outcome.status, (tmp_path / "r.html").read_text()) == (2, "old")
    assert message in outcome.err
