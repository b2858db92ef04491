import pytest

from tests.workspace import FIXTURE, RUN, SEQUENCE, json_lines, measurement

QUESTION = {"test": "prompt", "name": "led", "text": "Is the green LED lit?"}
INSTRUCTION = {"test": "prompt", "name": "jumper", "text": "Fit JP1."}


@pytest.mark.parametrize(
    ("typed", "verdict"),
    [("\ny\n", "PASS"), ("ok\nNo\n", "FAIL"), ("\n\n", "ERROR"), ("n\n", "ERROR"), ("", "ERROR")],
)
def test_only_a_yes_passes_and_no_answer_is_an_error(workspace, typed, verdict):
    workspace.steps(INSTRUCTION, QUESTION)
    outcome = workspace.station(*RUN, "--serial", "A", "--json", stdin=typed)
    assert [run["verdict"] for run in outcome.json] == [verdict]
    assert "Fit JP1. [Enter when done]" in outcome.err


def test_the_next_serial_in_a_pipe_is_no_answer_and_is_still_tested(workspace):
    first, second = workspace.steps(QUESTION).station(*RUN, "--json", stdin="A\nB\ny\n").json
    assert (first["verdict"], "nobody" in first["error"]) == ("ERROR", True)
    assert (second["serial"], measurement(second, "led", "answer")["text"]) == ("B", "yes")


def test_a_scripts_answers_keep_their_boards_when_one_never_asks(workspace):
    workspace.make_imperfect(sites=2).steps(INSTRUCTION, QUESTION)
    workspace.edit(FIXTURE, "[board]", "serial_pattern = '[A-Z]+'\n[board]")
    workspace.edit(SEQUENCE, "[[steps]]", "max_retests = 0\n[[steps]]")
    # A has had its one test after the first round, and 1 is no serial number.
    rounds = ["A B ok n y", "A C ok y n", "D A ok y n", "1 E ok y n", "A 1 ok y y", "F G ok n y"]
    outcome = workspace.station(*RUN, "--json", stdin="\n".join(" ".join(rounds).split()))
    assert [(run["serial"], run["verdict"]) for run in outcome.json if not run["error"]] == [
        *(("A", "FAIL"), ("B", "PASS"), ("C", "FAIL"), ("D", "PASS")),
        *(("E", "FAIL"), ("F", "FAIL"), ("G", "PASS")),
    ]


@pytest.mark.system
def test_a_terminal_asks_again_after_a_scan_and_ignores_a_scanners_second_enter(workspace):
    workspace.steps(INSTRUCTION, QUESTION)
    with workspace.at_a_terminal(*RUN, "--json") as (station, keyboard):
        for shown, typed in (
            ("Scan", b"A\n\n"),
            ("Fit JP1", b"SN2\n"),
            ("Fit JP1", b"\n"),
            ("Is the green", b"\n"),
            ("Is the green", b"y\n"),
            ("Scan", b"quit\n"),
        ):
            assert station.stderr.readline().startswith(shown)
            keyboard.write(typed)
        assert [run["verdict"] for run in json_lines(station.communicate()[0])] == ["PASS"]
