"""A mode holds for one step, and is undone however that ends."""

import pytest

from tests.devices import Device
from tests.wire import ask
from tests.workspace import FIXTURE, values

DC = {"test": "dc", "samples": 64, "span_v": 0.2, "channels": ["a"]}
LIMITS = "[dc]\ngain_error_pct = { low = -3, high = 3 }\n"
BOARD_MODE = """
[[actions]]
around = "mode"
mode = "magnified"
switch = "board"
before = ["pga 4"]
after = ["pga 1"]
units_per_v = 4
"""
RELAY_MODE = """
[instruments.relays]
address = "{address}"
scpi = false
[[actions]]
around = "mode"
mode = "common"
switch = "relays"
before = ["close"]
after = ["open"]
"""


@pytest.fixture
def relays(workspace, board, generator_address):
    """A card that notes each command with whether the generator's output was on."""
    switched = []

    def answer(line):
        if line == "done?":
            return "1\n"
        switched.append((line, int(ask(generator_address, "OUTP1?"))))
        return None

    with Device(answer) as card:
        action = RELAY_MODE.format(address=card.address) + 'confirm = { "done?" = true }\n'
        workspace.append(FIXTURE, action + "settle_s = 0.05\n")
        yield switched


def heard(board):
    return [line for line in board.heard if line.startswith(("pga", "grab"))]


def test_a_mode_of_the_board_holds_for_its_step_alone(workspace, board):
    workspace.append(FIXTURE, BOARD_MODE)
    steps = DC | {"mode": "magnified"}, DC | {"name": "plain", "record_only": True}
    (run,) = workspace.steps(*steps, limits=LIMITS).run("A").json
    # The board's own gain is 2 % high, in the mode and out of it.
    for step in ("dc", "plain"):
        assert values(run, step, "gain_error_pct") == [pytest.approx(2, abs=0.4)]
    grabs = ["grab 64"] * 3
    assert heard(board) == ["pga 1", "pga 4", *grabs, "pga 1", *grabs]


def test_a_mode_is_undone_after_an_error_and_switched_with_the_output_off(workspace, board, relays):
    board.overrides["grab"] = [..., "ERR busy\r\n", "ERR busy\r\n"]
    first, second = workspace.steps(DC | {"mode": "common"}, limits=LIMITS).run("A", "B").json
    assert (first["verdict"], second["verdict"]) == ("ERROR", "PASS")
    each_board = [("open", 0), ("close", 0), ("open", 0)]
    assert relays[-6:] == 2 * each_board


def test_a_board_that_refuses_its_mode_does_not_pass(workspace, board):
    workspace.append(FIXTURE, BOARD_MODE.replace("pga 4", "pga 5"))
    (run,) = workspace.steps(DC | {"mode": "magnified"}, limits=LIMITS).run("A").json
    assert (run["verdict"], heard(board)) == ("ERROR", ["pga 1", "pga 5", "pga 1"])
    assert "the board refused 'pga 5'" in run["error"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"magnified"', '"other"', "no mode 'magnified'"),
        ('mode = "magnified"', "", "mode: this key is missing"),
        ('["pga 1"]', "[]", "add what ends the mode"),
        ('around = "mode"', 'around = "board"', 'needs around = "mode"'),
        ("units_per_v = 4", f"units_per_v = 2\n{BOARD_MODE}", "disagree"),
    ],
)
def test_a_mode_that_cannot_work_is_refused_with_the_files(workspace, board, old, new, words):
    workspace.append(FIXTURE, BOARD_MODE.replace(old, new))
    outcome = workspace.steps(DC | {"mode": "magnified"}, limits=LIMITS).run("A")
    assert (outcome.status, board.heard) == (2, [])
    assert words in outcome.err


@pytest.mark.parametrize(
    ("samples", "grabs"), [(64, ["grab 68"] * 3), (510, ["grab 4", "grab 510"] * 3)]
)
def test_the_conversions_after_a_change_are_discarded(workspace, board, samples, grabs):
    workspace.edit(FIXTURE, "max_samples", "settle_samples = 4\nmax_samples")
    (run,) = workspace.steps(DC | {"samples": samples}, limits=LIMITS).run("A").json
    assert (run["verdict"], heard(board)) == ("PASS", grabs)
