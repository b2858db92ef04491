"""The C firmware on a pseudo-terminal, with a board model behind it, from `learn` to `run`."""

from dataclasses import replace

import pytest

from tests.firmware.programs import UNO, bench
from tests.support import needs_pty
from tests.workspace import Workspace, failures, measurement

FIXTURE, SEQUENCE = "fixtures/arduino.toml", "learned/sequences/production.toml"
COMMAND = "[[steps]]\ntest = 'command'\nsend = 'SAY? fw 1.2'\nexpect = 'fw (?P<firmware>.+)'\n"


def serials(*names):
    return [word for name in names for word in ("--serial", name)]


@needs_pty
@pytest.mark.slow
def test_a_learned_test_passes_a_good_board_and_fails_a_bad_one(host, tmp_path):
    workspace = Workspace(tmp_path, "mcu")
    # Fewer codes and longer captures than an Uno has, as the histogram takes most of the time.
    design = replace(UNO, adc=replace(UNO.adc, bits=8))
    workspace.edit(FIXTURE, "bits = 10", "bits = 8")
    workspace.edit(FIXTURE, "max_samples = 256", "")
    with bench([host, 2, 8, 0, 2500, 0, 1500], design, {"BAD": ["ch1 missing-code 70"]}) as links:
        workspace.edit(FIXTURE, "TCPIP0::127.0.0.1::5025::SOCKET", links[0])
        workspace.edit(FIXTURE, "COM3", links[1])
        workspace.append(FIXTURE, "keep_open = true\n")
        learned = workspace.station(
            "learn", "--fixture", FIXTURE, "--out", "learned", *serials(*"ABCDE")
        )
        assert learned.status == 0, learned.err
        workspace.append(SEQUENCE, COMMAND)
        late, good, bad = workspace.station(
            "run", SEQUENCE, "--fixture", FIXTURE, "--json", *serials("LATE", "GOOD", "BAD")
        ).json
    assert [each["verdict"] for each in (late, good, bad)] == ["ERROR", "PASS", "FAIL"]
    assert "Sample lost" in late["error"]
    assert measurement(good, "command", "firmware")["value"] == 1.2
    assert ("histogram", "A1", "missing_codes") in failures(bad)
