"""Every file is read by two independent readers. Flags are written as the specification's bits."""

from collections import defaultdict
from types import SimpleNamespace

import pytest
from pystdf.IO import Parser
from Semi_ATE import STDF

from station.reports.exports import export_runs
from station.reports.exports.stdf import Numbers
from station.runs import Measurement, Note, Verdict
from station.store import Selection, Store
from tests.quality.made_up import START, measured, run_of, store_runs
from tests.workspace import station


def with_pystdf(path):
    found = []

    def note(_source, data):
        kind, values = data
        found.append((type(kind).__name__.upper(), dict(zip(kind.fieldNames, values, strict=True))))

    with path.open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(SimpleNamespace(after_send=note))
        parser.parse()
    return found


def with_semi_ate(path):
    def plain(record, name):
        # For an array, its get_value gives only the length.
        field = record.fields[name]
        value = field["Value"] if field["Ref"] else record.get_value(name)
        return int("".join(value), 2) if name.endswith(("_FLG", "_FLAG")) else value

    return [
        (record.id, {name: plain(record, name) for name in record.fields})
        for record in STDF.records_from_file(str(path))
    ]


@pytest.fixture(params=[with_pystdf, with_semi_ate])
def exported(request, tmp_path):
    def export(*runs, **selection):
        with Store(store_runs(tmp_path / "b.db", runs)) as store:
            export_runs(store, Selection(**selection), "stdf", tmp_path / "out.stdf")
        records = defaultdict(list)
        for kind, fields in request.param(tmp_path / "out.stdf"):
            records["order"].append(kind)
            records[kind].append(fields)
        return records

    return export


def fields(records, *names):
    return [tuple(record[name] for name in names) for record in records]


def bits(*numbers):
    return sum(1 << number for number in numbers)


def test_a_file_has_its_records_in_order(exported):
    found = exported(run_of("007", 0.5, lot="L7", operator="Ann", station="S1", duration_s=2.5))
    assert " ".join(found["order"]) == "FAR MIR SDR PIR PTR PRR TSR HBR SBR PCR MRR"
    assert fields(found["MIR"], "LOT_ID", "OPER_NAM", "NODE_NAM", "MODE_COD", "START_T") == [
        ("L7", "Ann", "S1", "P", START.timestamp())
    ]
    assert fields(found["PRR"], "PART_ID", "NUM_TEST", "TEST_T") == [("007", 1, 2500)]
    assert fields(found["PTR"], "TEST_TXT", "UNITS") == [("dc ch0 offset_lsb", "LSB")]
    assert fields(found["MRR"], "FINISH_T") == [(START.timestamp() + 2,)]


def test_results_carry_their_own_limits_and_flags(exported):
    cases = [
        (measured(1.0), (1.0, -1, 1, 0, bits(6, 7), 0)),
        (measured(-2.0, -1.5, None), (-2.0, -1.5, 0, bits(7), bits(4, 6, 7), bits(7))),
        (measured(2.0, None, 1.0), (2.0, 0, 1, bits(7), bits(3, 6, 7), bits(6))),
        (measured(None), (0, -1, 1, bits(1, 7), bits(6, 7), 0)),
        (measured(3.0, None, None), (3.0, 0, 0, bits(6), bits(6, 7), bits(6, 7))),
        (measured(0.5, verdict=Verdict.ERROR), (0.5, -1, 1, bits(2, 6), bits(6, 7), 0)),
    ]
    found = exported(*(run_of(f"S{n}", each) for n, (each, _) in enumerate(cases)))
    names = "RESULT", "LO_LIMIT", "HI_LIMIT", "TEST_FLG", "PARM_FLG", "OPT_FLAG"
    assert fields(found["PTR"], *names) == [
        (*expected[:-1], expected[-1] | bits(1, 2, 3)) for _, expected in cases
    ]
    assert fields(found["TSR"], "EXEC_CNT", "FAIL_CNT") == [(6, 3)]


def test_bins_and_retests(exported):
    found = exported(
        *(run_of("A", 2.0), run_of("A", 0.0), run_of("A", verdict=Verdict.ERROR)),
        *(run_of("B", measured(2.0, step="sine")), run_of("G", 0.0, purpose="golden")),
    )
    assert fields(found["PRR"], "HARD_BIN", "PART_FLG") == [
        *((2, bits(3)), (1, bits(0)), (3, bits(2, 4)), (2, bits(3)), (5, bits(4)))
    ]
    names = dict(fields(found["SBR"], "SBIN_NUM", "SBIN_NAM"))
    assert [names[part["SOFT_BIN"]] for part in found["PRR"]] == [
        *("FAIL dc", "PASS", "ERROR", "FAIL sine", "NOT PRODUCTION")
    ]
    assert fields(found["HBR"], "HBIN_NUM", "HBIN_CNT") == [(1, 1), (2, 2), (3, 1), (5, 1)]
    assert fields(found["PCR"], "PART_CNT", "RTST_CNT", "ABRT_CNT", "GOOD_CNT") == [(5, 1, 1, 1)]


def test_a_test_keeps_its_number_when_the_sequence_grows(exported):
    (alone,) = exported(run_of("A", 0.0))["PTR"]
    added, kept = exported(run_of("B", measured(0.0, name="new"), 0.0), serials=["B"])["PTR"]
    assert added["TEST_NUM"] != kept["TEST_NUM"] == alone["TEST_NUM"]


def test_names_never_share_a_number():
    numbers = Numbers(range(10, 20))
    assert sorted(numbers[name] for name in "abcdefghij") == list(range(10, 20))


def test_several_lots_a_virtual_bench_and_awkward_text(exported):
    found = exported(
        run_of("Zoë板", measured(0.0, -1e300, 1e300), lot="L1", virtual=True),
        *(run_of("x" * 300 + end, 0.0, lot="L2", operator="ü" * 200, virtual=True) for end in "12"),
    )
    assert fields(found["MIR"], "LOT_ID", "MODE_COD") == [("MULTIPLE", "D")]
    assert "Virtual bench" in found["MIR"][0]["USER_TXT"]
    first, second, third = found["PRR"]
    assert first["PART_ID"] == r"Zo\xeb\u677f"
    assert first["PART_TXT"].startswith("virtual bench")
    assert "lot=L2" in second["PART_TXT"]
    assert second["PART_ID"] != third["PART_ID"]
    assert found["PTR"][0]["HI_LIMIT"] > 3e38


def test_text_is_a_functional_test(exported):
    wrong = Measurement("id", "board", "firmware", None, "", verdict=Verdict.FAIL, text="1.3.9")
    records = exported(run_of("A", wrong._replace(note="must be '1.4'"), 0.5))
    assert fields(records["FTR"], "TEST_TXT", "RSLT_TXT", "PROG_TXT", "TEST_FLG") == [
        ("id board firmware", "1.3.9", "must be '1.4'", bits(7))
    ]
    assert fields(records["TSR"], "TEST_TYP", "FAIL_CNT") == [("F", 1), ("P", 0)]


def test_a_file_names_its_product_its_stage_and_each_parts_site(exported):
    labels = {"product": "DAQ16", "revision": "B", "stage": "final"}
    sites = [("A", 2.0, 3), ("B", 0.0, 1), ("A", 0.0, 1)]
    found = exported(*(run_of(sn, value, site=site, **labels) for sn, value, site in sites))
    assert fields(found["MIR"], "PART_TYP", "DSGN_REV", "TEST_COD") == [("DAQ16", "B", "final")]
    assert fields(found["SDR"], "SITE_CNT", "SITE_NUM") == [(2, [1, 3])]
    for kind in ("PIR", "PTR", "PRR"):
        assert fields(found[kind], "HEAD_NUM", "SITE_NUM") == [(1, 3), (1, 1), (1, 1)]
    assert fields(found["PCR"], "HEAD_NUM", "SITE_NUM", "PART_CNT", "RTST_CNT", "GOOD_CNT") == [
        *((1, 1, 2, 1, 2), (1, 3, 1, 0, 0), (255, 0, 3, 1, 2))
    ]


def test_a_failure_that_ends_early_is_a_failed_part(exported):
    found = exported(run_of("A", 0.0), run_of("A", 2.0, verdict=Verdict.ERROR))
    assert fields(found["PRR"], "HARD_BIN", "PART_FLG") == [(1, 0), (2, bits(0, 2, 3))]
    assert fields(found["PCR"], "ABRT_CNT") == [(1,)]


def test_a_pass_supersedes_no_failure_of_another_stage_product_or_bench(tmp_path):
    runs = [
        *(run_of("A", 0.0, stage="ict", virtual=True) for _ in range(3)),
        *(run_of(serial, 2.0, stage="ict") for serial in "AB"),
        run_of("A", 0.0, stage="ict", product="X/1"),
        run_of("A", 0.0, stage="ict", product="x:1"),
        run_of("A", 0.0, stage="final"),
    ]
    db = store_runs(tmp_path / "b.db", runs)
    outcome = station("export", "--db", db, "--format", "stdf", "--out", tmp_path / "L.stdf")
    assert outcome.status == 0
    flags = {
        path.name: [each["PART_FLG"] for kind, each in with_pystdf(path) if kind == "PRR"]
        for path in tmp_path.glob("*.stdf")
    }
    assert flags == {
        "L.stdf": [bits(3), bits(3)],
        "L.X_1.ict.stdf": [0],
        "L.x_1.ict~3.stdf": [0],
        "L.final.stdf": [0],
        "L.ict.virtual.stdf": [0, bits(0), bits(0)],
    }
    assert all(name in outcome.err for name in flags)


def test_a_corrected_lot_and_serial_are_exported_as_corrected(exported, tmp_path):
    runs = [run_of("A", 2.0, lot="L7"), run_of("4", 0.0, lot="L77")]
    with Store(store_runs(tmp_path / "b.db", runs)) as store:
        store.add_note(runs[1].run_id, Note(START, None, "typo", "lot", "L77", "L7"))
        store.add_note(runs[1].run_id, Note(START, None, "typo", "serial", "4", "A"))
    found = exported()
    assert fields(found["MIR"], "LOT_ID") == [("L7",)]
    assert fields(found["PRR"], "PART_ID", "PART_FLG") == [("A", bits(3)), ("A", bits(0))]
