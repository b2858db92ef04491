import re

import numpy as np
import pytest

from station.history.yields import Yield
from station.quality.capability import capability
from station.quality.stage_summary import Statistic
from station.reports.canvas import canvas
from station.reports.charts import WIDTH, control_chart
from station.reports.lot_text import percent
from station.reports.plots import draw_response
from station.runs import Trace
from tests.quality.made_up import column_of


def test_one_stray_board_in_thousands_is_drawn_where_it_belongs():
    values = np.random.default_rng(0).normal(0, 0.05, 5000)
    values[1250] = 1.0
    chart = control_chart(Statistic(column_of(values), capability(values, -1, 1), None))
    points = np.array(re.findall(r"(\d+),(\d+)", chart.line), float)
    low, high = (level.y for level in chart.levels if level.kind == "limit")
    assert len(points) < 500
    assert points[points[:, 1].argmin()] == pytest.approx([WIDTH / 4, high], abs=1)
    assert np.median(points[:, 1]) == pytest.approx((low + high) / 2, abs=5)
    assert float(re.match(r"M0,([\d.]+)", chart.histogram)[1]) == pytest.approx(high, abs=2.5)


def test_a_yield_with_a_failure_never_reads_as_100():
    assert (percent(Yield(9999, 10000)), percent(Yield(7, 7))) == ("99.9 %", "100.0 %")


@pytest.mark.parametrize("ends_hz", [(40, 320), (110, 180), (1, 1e5)])
def test_a_response_of_any_span_has_a_few_plain_labels(ends_hz):
    with canvas(1, 1, (2.9, 2.25)) as ((axes,),):
        draw_response(axes, Trace("response", np.zeros(2), {"frequencies_hz": ends_hz}))
        axes.figure.draw_without_rendering()
        texts = [each.get_text() for each in axes.get_xticklabels(which="both")]
    shown = [hz for hz in map(float, filter(None, texts)) if ends_hz[0] <= hz <= ends_hz[1]]
    assert 2 <= len(shown) <= 8
