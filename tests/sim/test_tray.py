"""Boards that stay where they were put, whatever is scanned."""

import pytest

from tests.workspace import FIXTURE, TRAY, Workspace, measurement


def command(name, send, expect):
    return {"test": "command", "name": name, "send": send, "expect": expect, "timeout_s": 0.3}


@pytest.fixture
def daq(tmp_path):
    workspace = Workspace(tmp_path, "daq").make_imperfect(sites=2)
    workspace.edit(FIXTURE, "settle_s = 0.1", "settle_s = 0.0")
    workspace.edit(FIXTURE, "[daq]\n", "[daq]\ntimeout_s = 0.5\n")
    return workspace.steps(
        command("id", "id", r"fw (?P<firmware>\S+)"),
        command("read", "cal? 0", r"cal (?P<gain>\S+)"),
        command("write", "cal 0 1.5 0", "^ok$"),
        limits='[id]\nfirmware = { equals = "1.4.2" }\n',
    )


def test_the_board_that_was_put_in_is_tested_and_keeps_its_constants_in_another_site(daq):
    daq.put("BAD-FIRMWARE").put("B", "board firmware 2", site=2)
    first = daq.run("X", "Y").json
    assert [measurement(run, "id", "firmware")["text"] for run in first] == ["1.3.9", "2"]
    assert [measurement(run, "read", "gain")["value"] for run in first] == [1, 1]
    second = daq.put("B").put("C", site=2).run("X", "Y").json
    assert [measurement(run, "read", "gain")["value"] for run in second] == [1.5, 1]


def test_an_empty_site_and_mistakes_in_the_tray_are_errors(daq):
    empty, missing = daq.put("").run("X", "Y").json
    assert (empty["verdict"], missing["verdict"]) == ("ERROR", "ERROR")
    assert "site2.txt" in missing["error"]
    assert "site1.txt: " in daq.put("A", "ch9 dead").run("X").json[0]["error"]
    daq.write(f"{TRAY}/eeproms.json", "[1]")
    assert "eeproms.json cannot be read" in daq.run("X").err
