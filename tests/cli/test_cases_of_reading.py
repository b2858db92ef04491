"""The files in ../shared/cases that test the readers and the pulse, with their README's results."""

import pytest

from tests.support import shared_file
from tests.workspace import station

CASES = [
    ("wrapping_counter.txt", "inspect", {"samples": 600, "sample_rate_hz": 500}),
    ("quoted_list.csv", "inspect --channel Average", {"mean": pytest.approx(1817.787, abs=1e-3)}),
    ("tone.sigmf-meta", "inspect", {"samples": 1024, "sample_rate_hz": 250e3}),
    (
        "log_on_second_sheet.xlsx",
        "inspect --sheet log",
        {"mean": pytest.approx(1.2499994, abs=1e-7)},
    ),
    ("channel_tag.txt", "analyze sine --bits 12", {"enob_bits": pytest.approx(11.08, abs=0.01)}),
    ("byte_per_row.csv", "analyze sine --word i16le", {"sinad_db": pytest.approx(78.5, abs=0.1)}),
    ("gauge_long.xlsx", "gauge", {"sigma_grr": pytest.approx(0.21488, abs=1e-5)}),
    ("gauge_wide.csv", "gauge", {"sigma_grr": pytest.approx(0.21488, abs=1e-5)}),
    (
        "burst_before_step.txt",
        "analyze pulse --fs 1e6",
        {"high_level": pytest.approx(2040, abs=0.3), "flags": ["glitch"]},
    ),
    (
        "slow_tail_step.txt",
        "analyze pulse --fs 1e6 --settle-pct 0.1",
        {"settling_time_s": pytest.approx(207e-6, rel=0.01)},
    ),
]


@pytest.mark.parametrize(("name", "command", "expected"), CASES, ids=[c[0] for c in CASES])
def test_a_file(name, command, expected):
    outcome = station(*command.split(), shared_file(f"cases/0.2.0/{name}"), "--json")
    assert outcome.status == 0, outcome.err
    (result,) = outcome.json
    found = result | result.get("channels", [{}])[0]
    assert {key: found[key] for key in expected} == expected
