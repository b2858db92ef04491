import re

from station.runs import Note
from station.store import Store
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
