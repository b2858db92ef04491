import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from station.errors import InputError
from station.quality.gauge.csv_file import read_readings
from station.quality.gauge.study import GaugeReading, study
from tests.captures.test_binary import workbook
from tests.support import shared_file

TABLE = "part,appraiser,trial,value\n007,Zoë,1,-0.5\n007,Zoë,2,1.25\n"


def readings_of(values):
    return [GaugeReading(f"P{p}", f"A{a}", value) for (p, a, _), value in np.ndenumerate(values)]


def test_the_published_example():
    expected = json.loads(shared_file("reference/aiag_msa4_grr_expected.json").read_text())["anova"]
    found = study(read_readings(shared_file("reference/aiag_msa4_grr.csv")), -4.0, 4.0)
    for name, source in found.anova.items():
        key = name.replace("repeatability", "equipment")
        assert source.sum_of_squares == pytest.approx(expected["ss"][key], abs=1e-4)
        assert source.mean_square == pytest.approx(expected["ms"][key], abs=1e-5)
    sigmas = (
        found.sigma_repeatability,
        found.sigma_reproducibility,
        found.sigma_grr,
        found.sigma_part,
    )
    assert sigmas == pytest.approx(
        [expected["sd"][key] for key in ("EV", "AV", "GRR", "PV")], abs=2e-6
    )
    assert found.interaction_p == pytest.approx(expected["interaction_p"], abs=1e-3)
    assert found.grr_study_pct == pytest.approx(expected["pct_study_grr"], abs=0.005)
    assert found.grr_tolerance_pct == pytest.approx(
        expected["pct_tolerance_grr_6_sigma"], abs=0.005
    )
    assert (found.distinct_categories, found.rating) == (expected["ndc"], "marginal")
    assert (
        found.guarded_high
        == -found.guarded_low
        == pytest.approx(4 - 3 * expected["sd"]["GRR"], abs=1e-5)
    )


def test_one_appraiser_is_a_one_way_analysis():
    values = np.random.default_rng(0).normal(size=(6, 1, 4)) + np.arange(6)[:, None, None]
    found = study(readings_of(values), None, None)
    ratio = stats.f_oneway(*values[:, 0]).statistic
    assert found.sigma_grr**2 == pytest.approx(values.var(axis=2, ddof=1).mean())
    assert found.sigma_part**2 == pytest.approx(found.sigma_grr**2 * (ratio - 1) / 4)
    assert found.sigma_reproducibility is None


def test_known_components_are_recovered_from_unequal_cells_with_an_interaction():
    random = np.random.default_rng(0)
    parts, appraisers = random.normal(0, 3, (300, 1, 1)), np.array([-1.0, 0, 1])[:, None]
    values = parts + appraisers + random.normal(0, 0.8, (300, 3, 1))
    values = values + random.normal(0, 0.5, (300, 3, 4))
    kept = [
        each for n, each in enumerate(readings_of(values)) if n % 4 < 2 or random.random() < 0.5
    ]
    found = study(kept, None, None)
    assert found.sigma_repeatability == pytest.approx(0.5, rel=0.05)
    assert found.sigma_reproducibility == pytest.approx(np.hypot(1, 0.8), rel=0.05)
    assert found.sigma_part == pytest.approx(parts.std(ddof=1), rel=0.05)


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=5), st.integers(1, 3))
def test_readings_that_never_differ_are_not_rated(levels, appraisers):
    values = np.array(levels)[:, None, None] * np.ones((appraisers, 3))
    found = study(readings_of(values), -2e6, 2e6)
    assert (found.sigma_grr, found.rating, found.distinct_categories) == (0, "no scatter", None)


def test_one_limit_is_guarded_and_bands_that_meet_are_not_offered():
    readings = readings_of(np.array([[[-1.0, 0, 1]], [[9, 10, 11]]]))
    single = study(readings, None, 35.0)
    assert (single.guarded_low, single.guarded_high) == (None, pytest.approx(32))
    assert single.grr_tolerance_pct == pytest.approx(100 * 3 / (35 - 5))
    narrow = study(readings, 0.0, 5.0)
    assert (narrow.guarded_low, narrow.guarded_high, narrow.rating) == (None, None, "poor")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\nStudy;;;\n\n" + TABLE.replace(",", ";").replace(".", ",") + ";;;\n", "cp1252"),
        ('Value (mV),Operator,Serial No\n"−0,5",Zoë,"=""007"""\n"1,25", zoë ,\'007\n', "utf-8"),
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_readings(tmp_path / "t.csv") == [("007", "Zoë", -0.5), ("007", "Zoë", 1.25)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value", "volts", "no line names the columns"),
        ("trial", "station", "'appraiser' and 'station' may each be"),
        ("1.25", "nan", "line 3: 'nan' is not a number"),
        ("1.25", "", "line 3 has no value"),
        ("1.25", "1,25", "line 3 has more cells"),
        ("1.25", '"1,250"', "line 2: '-0.5' is not a number"),
        ("Zoë,2", "Zoë,1", "lines 2 and 3 are the same trial"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, old, new, message):
    (tmp_path / "t.csv").write_text(TABLE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_readings(tmp_path / "t.csv")


WIDE = [
    ["Part", "Operator", "Trial 1", "Trial 2 (V)", "Mean"],
    [7, "A", 1.5, 2, 9],
    [8, "A", None, 3],
]
READINGS = [("7", "A", 1.5), ("7", "A", 2), ("8", "A", 3)]


def test_a_column_for_each_trial(tmp_path):
    lines = [";".join(str(cell or "") for cell in row).replace(".", ",") for row in WIDE]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    assert read_readings(tmp_path / "t.csv") == READINGS
    (tmp_path / "t.csv").write_text("\n".join([*lines, lines[1]]))
    with pytest.raises(InputError, match="lines 2 and 4 are the same trial"):
        read_readings(tmp_path / "t.csv")


def test_a_study_in_a_workbook(tmp_path):
    path = tmp_path / "t.xlsx"
    path.write_bytes(workbook(notes=[[1]] * 9, study=[["Gauge 4"], *WIDE]))
    assert read_readings(path) == READINGS
    path.write_bytes(workbook(may=WIDE, june=[["part", "value"], ["P1", -0.25]]))
    assert read_readings(path, "june") == [("P1", "", -0.25)]
    with pytest.raises(InputError, match="'may' and 'june' each hold a study"):
        read_readings(path)
