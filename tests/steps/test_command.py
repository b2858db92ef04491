"""The command step, on a board and instruments that the virtual bench has no part in."""

import time

import pytest

from tests.devices import Device
from tests.workspace import CHECK, FIXTURE, LIMITS, failures, measurement, values

INFO = {
    "test": "command",
    "name": "info",
    "send": "info",
    "expect": r"fw (?P<firmware>\S+)\s+uid (?P<uid>\w+)\s+temperature (?P<die_degc>\S+)",
}
INFO_LIMITS = '[info]\nfirmware = { equals = "2.10" }\ndie_degc = { low = 10, high = 60 }\n'
GAIN = {"test": "command", "name": "gain", "send": "pga 4", "expect": "^done$"}
HIGH_GAIN = {"test": "dc", "span_v": 0.3, "board_gain": 4}
GAIN_LIMITS = "[dc]\ngain_error_pct = { low = -4, high = 4 }\n"


def one_run(workspace, serial="SN1", *options):
    (run,) = workspace.run(serial, options=options).json
    return run


def test_a_replys_values_are_numbers_or_text(workspace, board):
    run = one_run(workspace.steps(INFO, limits=INFO_LIMITS))
    assert run["verdict"] == "PASS"
    found = [
        (m["channel"], m["name"], m["value"], m["text"], m["unit"]) for m in run["measurements"]
    ]
    assert found == [
        ("board", "firmware", None, "2.10", ""),
        ("board", "uid", None, "00731E5", ""),
        ("board", "die_degc", 31.5, None, "°C"),
    ]
    assert workspace.station("results", "--json").json == [run]


@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        ('equals = "2.1"', "FAIL"),
        (r"matches = '2\.\d+'", "PASS"),
        (r"matches = '2\.1'", "FAIL"),
        (r"matches = '^2\.'", "PASS"),
        ("low = 2.1, high = 2.1", "PASS"),
    ],
)
def test_a_limit_on_text(workspace, board, limit, verdict):
    workspace.steps(INFO, limits=f"[info]\nfirmware = {{ {limit} }}\n")
    assert one_run(workspace)["verdict"] == verdict


@pytest.mark.parametrize(
    ("reply", "verdict", "words"),
    [
        ("ERR no eeprom\r\n", "FAIL", "ERR no eeprom"),
        ("fw 2.10\r\n", "FAIL", "fw 2.10"),
        ("fw 2.10\r\nuid 1\r\ntemperature hot\r\n", "FAIL", "'hot' (must be a number)"),
        ("", "ERROR", "no complete answer to 'info'"),
        ("fw 2.1\xb0\r\nuid 1\r\ntemperature 31.5\r\n", "ERROR", "cable"),
        (Device.HANG_UP, "ERROR", "lost the link"),
    ],
)
def test_a_wrong_answer_fails_and_none_is_an_error(workspace, board, reply, verdict, words):
    board.overrides["info"] = [reply]
    workspace.steps(INFO, limits=INFO_LIMITS)
    out = workspace.station("run", *CHECK[1:], "--serial", "A").out
    assert (out.split()[0], words in out) == (verdict, True), out
    assert board.heard.count("info") == 1


def test_the_echo_is_no_answer(workspace, board):
    board.overrides["pga"] = [""]
    assert one_run(workspace.steps(GAIN | {"expect": "4"}))["verdict"] == "ERROR"


def test_a_refusal_fails_although_no_reply_is_expected(workspace, board):
    run = one_run(workspace.steps({"test": "command", "send": "pga 3"}))
    assert (run["verdict"], measurement(run, "command", "reply")["text"]) == ("FAIL", "ERR what?")


def test_the_rest_of_a_reply_does_not_spoil_the_next_capture(workspace, board):
    first_line = INFO | {"expect": "fw (?P<firmware>.*)"}
    run = one_run(workspace.steps(first_line, GAIN, HIGH_GAIN, limits=GAIN_LIMITS))
    assert (run["verdict"], run["retries"]) == ("PASS", [])
    assert values(run, "dc", "gain_error_pct") == pytest.approx([2, -3], abs=0.1)


def test_a_reconnect_does_not_carry_on_in_the_wrong_state(workspace, board):
    board.overrides["grab"] = [Device.HANG_UP]
    run = one_run(workspace.steps(GAIN, HIGH_GAIN, limits=GAIN_LIMITS))
    assert run["verdict"] == "ERROR"
    assert "could undo 'pga 4'" in run["error"]
    assert board.heard.count("pga 4") == 1


@pytest.mark.parametrize("lost", ["grab", "pga"])
def test_a_repeatable_command_is_sent_again_after_a_reconnect(workspace, board, lost):
    board.overrides[lost] = [Device.HANG_UP]
    run = one_run(workspace.steps(GAIN | {"repeatable": True}, HIGH_GAIN, limits=GAIN_LIMITS))
    assert (run["verdict"], len(run["retries"]), board.heard.count("pga 4")) == ("PASS", 1, 2)


def test_a_state_that_cannot_be_restored_is_an_error(workspace, board):
    board.overrides = {"grab": [Device.HANG_UP], "pga": [..., "ERR busy\r\n"]}
    run = one_run(workspace.steps(GAIN | {"repeatable": True}, HIGH_GAIN, limits=GAIN_LIMITS))
    assert (run["verdict"], "set up again" in run["error"]) == ("ERROR", True)


LEVELS = {"test": "dc", "span_v": 1.0}


@pytest.mark.parametrize(("uid", "verdict"), [("00731E5", "PASS"), ("FFFF", "ERROR")])
def test_a_reconnect_goes_on_only_with_the_same_uid(workspace, board, uid, verdict):
    board.overrides["grab"] = [..., Device.HANG_UP]
    board.on_connect = lambda: vars(board).update(gain=1, uid=uids.pop(0))
    uids, again = ["00731E5", uid], {"repeatable": True}
    steps = (GAIN | again | {"send": "pga 1"}, INFO | again, LEVELS)
    run = one_run(workspace.steps(*steps, limits=GAIN_LIMITS))
    assert (run["verdict"], "'FFFF' for '00731E5'" in str(run["error"])) == (verdict, uid == "FFFF")
    assert not any("reconnected" in each for each in run["warnings"])
    # Nothing is written to the other board.
    assert board.heard.count("pga 1") == (2 if verdict == "PASS" else 1)


def test_a_uid_on_another_port_is_read_again_when_the_samples_link_is_lost(workspace, board):
    board.overrides["grab"] = [Device.HANG_UP]
    with Device(lambda line: f"chip{board.connections // 2}\n") as console:
        add_instrument(workspace, console, "scpi = false\n")
        uid = {"test": "command", "to": "extra", "send": "uid?", "expect": r"(?P<uid>\w+)"}
        run = one_run(workspace.steps(uid, LEVELS, limits=GAIN_LIMITS))
    assert (run["verdict"], "'chip1' for 'chip0'" in run["error"]) == ("ERROR", True)


@pytest.mark.parametrize(("identity", "verdict"), [("Console 3", "PASS"), ("Console 4", "ERROR")])
def test_with_no_uid_a_reconnect_needs_the_same_identity_and_warns(
    workspace, board, identity, verdict
):
    board.overrides["grab"] = [..., Device.HANG_UP]
    answers = [[], [f"{identity}\r\n"] * 99]
    board.on_connect = lambda: (
        vars(board).update(gain=1),
        board.overrides.update(ver=answers.pop(0)),
    )
    run = one_run(workspace.steps(LEVELS, limits=GAIN_LIMITS))
    is_warned = any("no uid shows" in each for each in run["warnings"])
    assert (run["verdict"], is_warned) == (verdict, verdict == "PASS")


def test_an_error_that_comes_after_the_last_step_is_not_lost(workspace, board):
    usual = board.answer

    def answer(line):
        is_late = board.heard[-3:] == ["pga 4", "ver", "ver"]
        return b"error: eeprom write failed\r\n" * is_late + usual(line)

    board.answer = answer
    run = one_run(workspace.steps(GAIN))
    assert (run["verdict"], "eeprom write failed" in run["error"]) == ("ERROR", True)


def test_asking_for_the_identity_does_not_forbid_a_retry(workspace, board):
    board.overrides["grab"] = [Device.HANG_UP]
    identity = {"test": "command", "send": "ver", "expect": r"^Console (?P<version>\d)"}
    run = one_run(workspace.steps(identity, {"test": "dc", "span_v": 1.0}, limits=GAIN_LIMITS))
    assert (run["verdict"], len(run["retries"]), values(run, "command", "version")) == (
        "PASS",
        1,
        [3],
    )


def test_the_boards_own_error_to_a_capture_is_shown(workspace, board):
    workspace.steps({"test": "dc", "span_v": 1.0, "samples": 600}, limits=GAIN_LIMITS)
    refused = workspace.run("SN1")
    assert (refused.status, board.heard) == (2, [])
    assert "max_samples is 512" in refused.err
    workspace.edit(FIXTURE, "max_samples = 512", "")
    error = one_run(workspace)["error"]
    assert ("ERR buffer holds 512" in error, "cable" in error) == (True, False)


def test_a_board_that_was_not_changed_is_named(workspace, board):
    workspace.steps(INFO, GAIN, limits=INFO_LIMITS)
    first, second, again = workspace.run("A", "B", "A").json
    assert [run["verdict"] for run in (first, second, again)] == ["PASS", "ERROR", "PASS"]
    assert "tested as A" in second["error"]
    assert (first["uid"], second["uid"], board.heard.count("pga 4")) == ("00731E5", None, 2)

    relabelled = one_run(workspace, "B", "--allow-new-serial")
    assert relabelled["verdict"] == "PASS"
    assert relabelled["overrides"] == ["the board with uid 00731E5 was tested before as A"]
    assert [run["verdict"] for run in workspace.run("B", "A").json] == ["PASS", "ERROR"]
    board.uid = "FFFF"
    assert "two boards" in one_run(workspace, "B")["warnings"][0]


def test_text_is_judged_again_and_reaches_every_report(workspace, board):
    board.overrides["info"] = [..., "fw =1+1<b>\r\nuid 2\r\ntemperature 20\r\n", "ERR x\r\n"]
    workspace.steps(INFO, GAIN, limits=INFO_LIMITS).run("A", "B", "C")
    for command, wanted in (
        (("export", "--format", "csv"), b",'=1+1<b>,"),
        (("export", "--format", "junit"), b"<system-out>=1+1&lt;b&gt;<"),
        (("export", "--format", "json"), b'"text": "=1+1<b>"'),
        (("export", "--format", "stdf"), b"\x07=1+1<b>"),
        (("report",), b"=1+1&lt;b&gt;"),
        (("report", "--serial", "B"), b"=1+1&lt;b&gt;"),
    ):
        assert workspace.station(*command, "--out", "out").status == 0
        assert wanted in (workspace.folder / "out").read_bytes(), command
    assert "'2.10' ×1" in workspace.station("stats").out
    assert "=1+1<b>" in workspace.station("results", "--detail").out
    workspace.edit(LIMITS, 'equals = "2.10"', "matches = '=.*'")
    (result,) = workspace.station("rejudge", "--limits", LIMITS, "--json").json
    assert [(each["serial"], each["after"]) for each in result["changes"]] == [
        ("A", "FAIL"),
        ("B", "PASS"),
    ]


def add_instrument(workspace, device, more=""):
    table = f"[instruments.extra]\naddress = '{device.address}'\ntimeout_s = 0.3\n{more}"
    workspace.append(FIXTURE, table)


def scpi_supply(current):
    errors = []

    def answer(line):
        known = {"*IDN?": "Acme,PSU,1,2\n", "*OPC?": "1\n", "*CLS": "", "VOLT 12": ""}
        if line == "SYST:ERR?":
            return errors.pop() if errors else '+0,"No error"\n'
        if line == "MEAS:CURR?":
            return current
        if line not in known:
            errors.append('-113,"Undefined header"\n')
        return known.get(line)

    return Device(answer)


@pytest.mark.parametrize(
    ("send", "current", "verdict", "words"),
    [
        ("MEAS:CURR?", "+1.2E-01\n", "PASS", ""),
        ("MEAS:CURR?", "0.36\n", "FAIL", ""),
        ("MEAS:CURR?", "busy\n", "ERROR", "'busy' for current_a"),
        ("MEAS:CURR?", "", "ERROR", "no complete answer"),
        ("MEAS:CUR?", "", "ERROR", "Undefined header"),
    ],
)
def test_a_supplys_reading_judges_the_board_and_its_faults_do_not(
    workspace, board, send, current, verdict, words
):
    with scpi_supply(current) as supply:
        add_instrument(workspace, supply)
        workspace.steps(
            {"test": "command", "name": "set", "to": "extra", "send": "VOLT 12"},
            {"test": "command", "to": "extra", "send": send, "expect": r"(?P<current_a>\S+)"},
            limits="[command]\ncurrent_a = { low = 0.1, high = 0.14 }\n",
        )
        run = one_run(workspace)
    assert (run["verdict"], words in (run["error"] or "")) == (verdict, True), run["error"]
    assert (run["instruments"]["extra"], supply.heard.count("VOLT 12")) == ("Acme,PSU,1,2", 1)
    assert failures(run) <= {("command", "board", "current_a")}


@pytest.mark.parametrize("manner", ["mute", "complains", "echoes"])
def test_a_relay_board_with_no_identity_serves_steps_and_actions(workspace, board, manner):
    closed = set()

    def answer(line):
        verb, _, relay = line.partition(" ")
        closed.update([relay] if verb == "on" else [])
        closed.difference_update([relay] if verb == "off" else [])
        reply = {"get": "closed" if relay in closed else "open", "on": "", "off": ""}.get(verb)
        if manner == "echoes":
            time.sleep(0.01)
            return f"{line}\r{reply or ''}\r>"
        if manner == "complains":
            return {None: "unknown command\n", "": "OK\n"}.get(reply, f"{reply}\n")
        return reply and f"{reply}\n"

    with Device(answer) as relays:
        relays.terminator = b"\r"
        add_instrument(workspace, relays, 'terminator = "\\r"\n')
        workspace.append(
            FIXTURE,
            '[[actions]]\naround = "board"\nswitch = "extra"\nbefore = ["on 1"]\n'
            'confirm = { "get 1" = "closed" }\nafter = ["off 1"]\n',
        )
        workspace.steps(
            {"test": "command", "name": "close", "to": "extra", "send": "on 2"},
            {"test": "command", "to": "extra", "send": "get 2", "expect": r"(?P<relay>\w+)"},
            limits='[command]\nrelay = { equals = "closed" }\n',
        )
        runs = workspace.run("A", "B").json
    assert [(run["verdict"], run["error"]) for run in runs] == [("PASS", None)] * 2
    assert (closed, relays.heard.count("*IDN?")) == ({"2"}, 1)


@pytest.mark.parametrize(("setting", "verdict"), [("", "ERROR"), ("scpi = false\n", "PASS")])
def test_a_hung_scpi_instrument_is_not_taken_for_a_plain_one(workspace, board, setting, verdict):
    with Device(lambda line: "") as hung:
        add_instrument(workspace, hung, setting)
        run = one_run(workspace.steps({"test": "command", "to": "extra", "send": "ROUT:CLOS (@1)"}))
    assert (run["verdict"], "*IDN?" in hung.heard) == (verdict, not setting)


def test_check_sets_the_board_up_as_a_run_would(workspace, outside_bench):
    identity = {"test": "command", "send": "*IDN?", "expect": "Virtual board"}
    workspace.steps(identity, {"test": "dc", "span_v": 1.0}, limits=GAIN_LIMITS)
    assert "'command' step gets its answer" in workspace.station(*CHECK).out
    workspace.steps(identity | {"send": "NONSENSE"})
    outcome = workspace.station(*CHECK)
    assert (outcome.status, "Undefined header" in outcome.err) == (3, True)


@pytest.mark.parametrize(
    ("daq", "driver", "send", "text"),
    [
        ("scpi-board", "scpi-board", "ACQ:SRAT?", "48800"),
        ("iio", "iio", "sampling_frequency", "48800"),
        ("iio", "iio", "sampling_frequency = 48800", "48800"),
    ],
)
def test_commands_over_the_board_protocol_and_iio(workspace, daq, driver, send, text):
    workspace.edit(FIXTURE, "[virtual]", f"[daq]\ndriver = '{driver}'\n[virtual]\ndaq = '{daq}'")
    refused = "sampling_frequency 1" if daq == "iio" else "ACQ:POIN 0"
    workspace.steps(
        {"test": "command", "send": send, "expect": "(?P<rate_hz>.+)"},
        {"test": "command", "name": "wrong", "send": refused},
        {"test": "command", "name": "load", "to": "generator", "send": "OUTP1?", "expect": "0"},
        {"test": "dc", "span_v": 1.0},
        limits=GAIN_LIMITS,
    )
    run = one_run(workspace)
    assert values(run, "command", "rate_hz") == [float(text)]
    assert failures(run) == {("wrong", "board", "reply")}
    assert "-22" in measurement(run, "wrong", "reply")["text"]


@pytest.mark.parametrize(
    ("step", "limits", "words"),
    [
        (GAIN | {"to": "suply"}, "", "no instrument called 'suply'"),
        (GAIN | {"to": "generator", "send": "VOLT 9;VOLT?"}, "", "only queries"),
        (GAIN | {"send": "a\nb"}, "", "one line"),
        (GAIN | {"expect": "(?P<x"}, "", "not a regular expression"),
        (GAIN | {"expect": "(?P<window>.)"}, "", "Rename"),
        (GAIN | {"channels": ["a"]}, "", "unknown key 'channels'"),
        (INFO, "[info]\nfirmwre = { equals = '1' }", "mean 'firmware'"),
        (INFO, "[info]\nfirmware = { equals = '1', low = 1 }", "no other key"),
        (HIGH_GAIN, "[dc]\noffset_lsb = { equals = '1' }", "this is a number"),
        (HIGH_GAIN | {"channels": ["c"]}, GAIN_LIMITS, "no channel 'c'"),
        (HIGH_GAIN | {"span_v": 0.6}, GAIN_LIMITS, "full scale of b, which is 0.512 V"),
        (HIGH_GAIN | {"channels": ["a"]}, "[dc.channels.b]", "no channel called 'b'"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_sent(workspace, board, step, limits, words):
    outcome = workspace.steps(step, limits=limits).run("SN1")
    assert (outcome.status, words in outcome.err, board.heard) == (2, True, []), outcome.err
