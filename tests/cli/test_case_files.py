"""The files in ../shared/cases, with the right results that their README gives."""

import pytest

from station.config.serials import read_serials
from station.spice.raw_file import is_raw, read_raw
from tests.support import shared_file
from tests.workspace import station

SINE = {"sinad_db": pytest.approx(68.94, abs=0.05)}
CODES = {"samples": 512, "min": 148, "max": 3948}

# The command, the number of channels, and what each of them or the file as a whole gives.
CASES = [
    ("code_count_ramp.csv", "histogram --bits 8 --stimulus ramp", 1, {"missing_codes": [77]}),
    ("ila_hex.csv", "sine", 1, {"name": "adc_data[11:0]", **SINE}),
    ("ila_hex_no_letters.csv", "inspect", 1, {"mean": pytest.approx(2050.7, abs=0.05)}),
    ("ila_binary.csv", "sine", 1, SINE),
    ("ila_octal.csv", "sine", 1, SINE),
    ("bits_column.txt", "sine", 1, SINE),
    ("ila_windows.csv", "inspect", 4, {"samples": 128}),
    ("signaltap.csv", "inspect", 1, {**CODES, "sample_rate_hz": 50e6}),
    ("hex_one_line.txt", "inspect --bits 14", 1, {"samples": 256, "min": -450, "max": 450}),
    (
        "hex_one_line.txt",
        "sine --bits 14 --coding signed",
        1,
        {"sinad_db": pytest.approx(55.19, abs=0.05)},
    ),
    ("c_array.txt", "sine --fs 1e6", 1, {"frequency_hz": pytest.approx(25976.6, abs=0.1)}),
    ("pylist.txt", "inspect", 1, {"samples": 256}),
    ("plotter.txt", "sine --channel a --channel b", 2, SINE),
    ("repeated_time_no_header.txt", "inspect", 1, {"max": 1, "sample_rate_hz": None}),
    ("two_columns_5_digits.csv", "inspect", 2, {"samples": 256}),
    ("left_justified.txt", "sine --bits 12", 1, SINE),
    ("codes.mat", "inspect", 1, CODES),
    ("raw_u16.bin", "inspect --word u16le", 1, CODES),
    ("pscope.adc", "sine", 1, {**SINE, "sample_rate_hz": 25e6}),
    ("iio_vsa.txt", "sine", 2, {**SINE, "sample_rate_hz": 1e6}),
    ("sigma_delta.txt", "inspect", 1, {"samples": 4096}),
    ("sharp_square.csv", "inspect", 1, {"samples": 512, "sample_rate_hz": 1e6}),
    ("lone_step.csv", "inspect", 1, {"samples": 400, "sample_rate_hz": 1e5}),
]


@pytest.mark.parametrize(("name", "command", "count", "expected"), CASES, ids=[c[0] for c in CASES])
def test_a_capture(name, command, count, expected):
    words = command.split() if command.startswith("inspect") else ["analyze", *command.split()]
    outcome = station(*words, shared_file(f"cases/files/{name}"), "--json")
    assert outcome.status == 0, outcome.err
    (result,) = outcome.json
    found = [{key: (result | each)[key] for key in expected} for each in result["channels"]]
    assert found == [expected] * count


def test_serials_under_a_title():
    assert read_serials(shared_file("cases/files/serials_title_row.csv")) == ["000123", "SN-0042"]


def test_a_simulation_by_qspice(tmp_path):
    file = shared_file("cases/files/qspice_step.qraw")
    assert is_raw(file)
    assert len(read_raw(file)[0]["time"]) == 200
    outcome = station("golden", "spice", file, "--out", tmp_path / "window.json")
    assert "Too few golden boards: 1" in outcome.err
