"""The advice that board after board has failed in one way."""

from types import SimpleNamespace

import pytest

from station.runs import Measurement, Verdict
from station.sequencer.alike_failures import alike_failures
from tests.quality.made_up import run_of

HIGH, LOW, ONE_CHANNEL, GOOD = (2, 2, 2), (-2, -2, -2), (2, 0, 0), (0, 0, 0)


def board(serial, values):
    verdicts = [Verdict.FAIL if value else Verdict.PASS for value in values]
    measurements = (
        Measurement("dc", f"ch{channel}", "gain_error_pct", value, "%", -1, 1, verdict)
        for channel, (value, verdict) in enumerate(zip(values, verdicts, strict=True))
    )
    run = run_of(serial, *measurements)
    run.verdict = Verdict.FAIL if any(values) else Verdict.PASS
    return run


@pytest.mark.parametrize(
    ("serials", "readings", "is_advised"),
    [
        ("ABC", [HIGH] * 3, True),
        ("ABBC", [HIGH] * 4, True),
        ("AAB", [HIGH] * 3, False),
        ("ABC", [HIGH, LOW, HIGH], False),
        ("ABC", [ONE_CHANNEL] * 3, False),
        ("ABCD", [HIGH, HIGH, GOOD, HIGH], False),
    ],
)
def test_it_takes_three_boards_in_a_row_that_fail_alike(serials, readings, is_advised):
    *earlier, run = map(board, serials, readings)
    store = SimpleNamespace(runs=lambda _selection, latest: earlier[::-1][:latest])
    assert [each.kind for each in alike_failures(run, store)] == ["alike-failures"] * is_advised
