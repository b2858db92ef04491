"""Several boards at once: each verdict is its own board's, whatever the other sites do."""

import threading
from contextlib import ExitStack

import pytest

from station import Station
from station.bench.lockstep import Lockstep, Turn
from station.errors import InputError
from station.sim import BenchOptions, VirtualBench
from tests.wire import TIMEOUT_S, Tap, ask, silence
from tests.workspace import CHECK, FIXTURE, LIMITS, RUN, SEQUENCE, Workspace, failures, measurement


def summary(runs):
    return [(run["site"], run["serial"], run["verdict"]) for run in runs]


def test_each_site_gets_its_own_verdict_beside_a_silent_and_an_empty_one(workspace):
    workspace.make_imperfect(sites=4).append(FIXTURE, 'MUTE = ["board mute"]\n')
    workspace.edit(FIXTURE, "[generator]", "[daq]\ntimeout_s = 0.5\n[generator]")
    runs = workspace.run("BAD-SWAP", "MUTE", "SN1", "BAD-CODE", "-", "SN2").json
    assert summary(runs) == [
        (1, "BAD-SWAP", "FAIL"),
        (2, "MUTE", "ERROR"),
        (3, "SN1", "PASS"),
        (4, "BAD-CODE", "FAIL"),
        (2, "SN2", "PASS"),
    ]
    assert {channel for _, channel, _ in failures(runs[0])} == {"ch0", "ch1"}
    assert runs[3]["causes"] == {"ch5": "missing code 33"}


def test_boards_whose_clocks_need_other_tones_take_turns(tmp_path):
    workspace = Workspace(tmp_path, "mcu").make_imperfect(sites=3)
    workspace.give_faults({"FAST": ["board clock 1.014"], "SLOW": ["board clock 0.986"]})
    sine = {"test": "sine", "frequency_hz": 1240, "amplitude_vpp": 2.9, "samples": 2048}
    workspace.steps(sine, sine | {"name": "again"}, limits="[again]\nsinad_db = { low = 50 }")
    runs = workspace.run("FAST", "SLOW", "SN1", "FAST", "-", "-", "SLOW").json
    assert [run["verdict"] for run in runs] == ["PASS"] * 5
    clocks_ppm = [measurement(run, "again", "clock_error_ppm", "ch0")["value"] for run in runs]
    assert clocks_ppm[:2] == pytest.approx(clocks_ppm[3:], abs=100)
    assert clocks_ppm[0] - clocks_ppm[1] > 10_000


def test_each_site_has_its_own_supply_identity_and_calibration(tmp_path):
    workspace = Workspace(tmp_path, "daq").make_imperfect(sites=3)
    runs = workspace.run("BAD-CURRENT", "SN1", "BAD-CAL").json
    assert [run["verdict"] for run in runs] == ["FAIL", "PASS", "FAIL"]
    assert failures(runs[0]) == {("supply", "board", "current_a")}
    assert len({run["uid"] for run in runs}) == 3
    # Two boards are put into each other's sites, and their IDs show it.
    workspace.give_faults({"X": ["board same-as SN1"]})
    assert "was tested as SN1" in workspace.run("X", "SN2").json[0]["error"]


def test_two_sites_cannot_both_take_one_uid(tmp_path):
    workspace = Workspace(tmp_path, "daq").make_imperfect(sites=2)
    text = workspace.read(SEQUENCE)
    workspace.write(SEQUENCE, text[: text.index("[[steps]]", text.index("<uid>"))])
    workspace.write(LIMITS, "")
    workspace.give_faults({"TWIN": ["board same-as SN1"]})
    first, twin = workspace.run("SN1", "TWIN").json
    assert (first["verdict"], twin["verdict"]) == ("PASS", "ERROR")
    assert "was tested as SN1" in twin["error"]


def test_the_levels_that_probe_an_inverted_board_do_not_fail_its_ac_coupled_neighbour(tmp_path):
    workspace = Workspace(tmp_path, "audio").paced().make_imperfect(sites=2)
    workspace.give_faults({"INVERTED": ["ch1 inverted"]})
    workspace.steps(
        {"test": "pulse", "frequency_hz": 1000, "amplitude_vpp": 3.0, "samples": 2048},
        {"test": "sine", "frequency_hz": 19000, "amplitude_vpp": 4.46},
        limits="[pulse]\nskew_s = { low = -1e-5, high = 1e-5 }\n"
        "[sine]\nsinad_db = { low = 66 }\nbaseline_drift_lsb = { high = 1000 }",
    )
    good, inverted = workspace.run("SN1", "INVERTED").json
    assert (good["verdict"], list(inverted["causes"])) == ("PASS", ["right"])


def test_a_shared_relay_stays_as_it_is_while_a_site_does_an_action_of_its_own(workspace):
    own = f"""[[actions]]
around = "channel"
switch = "relays"
targets = {list(range(101, 109))}
before = ["ROUT:CLOS (@10{{site}},{{target}})"]
after = ["ROUT:CLOS (@10{{site}})"]
[virtual]
"""
    workspace.make_imperfect(sites=2).edit(FIXTURE, "\n[virtual]\n", f"\n{own}")
    step = {"test": "crosstalk", "frequency_hz": 1000, "amplitude_vpp": 4.0, "samples": 256}
    # The sites' own relays are those of the first two inputs, which are left out.
    step["channels"] = ["ch2", "ch3"]
    workspace.steps(step, limits="[crosstalk]\ncrosstalk_db = { high = -40 }")
    assert [run["verdict"] for run in workspace.run("A", "B").json] == ["PASS", "PASS"]


def test_an_instruction_is_given_once_and_a_question_is_asked_of_each_site(workspace):
    prompts = {"fit": "Fit the lid.", "led": "Is the LED lit?"}
    steps = ({"test": "prompt", "name": name, "text": text} for name, text in prompts.items())
    workspace.make_imperfect(sites=3).steps(*steps)
    asked = []

    def answer(text):
        asked.append(text)
        return not text.startswith("Site 3")

    files = (workspace.folder / each for each in (SEQUENCE, FIXTURE))
    with Station(*files, db=workspace.folder / "a.db") as station:
        runs = station.test_sites(["A", None, "B"], on_prompt=answer)
        for wrong in (["A", "B", " A"], ["A", "B", "C", "D"], "AB"):
            with pytest.raises(InputError, match="site"):
                station.test_sites(wrong)
    assert asked == ["Fit the lid.", "Site 1: Is the LED lit?", "Site 3: Is the LED lit?"]
    assert [(run.site, run.verdict) for run in runs] == [(1, "PASS"), (3, "FAIL")]


def test_a_scripts_wrong_scan_leaves_its_site_empty(workspace):
    workspace.quick().make_imperfect(sites=3).edit(
        FIXTURE, "[board]", "serial_pattern = 'SN.'\n[board]"
    )
    outcome = workspace.station(*RUN, "--json", stdin="SN1\nwrong\nSN3\nSN4\nSN4\nSN6\n")
    assert [(run["site"], run["serial"]) for run in outcome.json] == [
        (1, "SN1"),
        (3, "SN3"),
        (1, "SN4"),
        (3, "SN6"),
    ]
    twice = workspace.run("SN7", "SN8", "SN7")
    assert (twice.status, twice.out, "site 1 and in site 3" in twice.err) == (2, "", True)


@pytest.fixture
def two_sites(workspace):
    """A real fixture of two sites, with a tap on each link."""
    with ExitStack() as stack:
        bench = stack.enter_context(VirtualBench(BenchOptions(link="socket", paced=False, sites=2)))
        roles = ("generator", "switch", "daq", "daq 2")
        taps = {role: stack.enter_context(Tap(bench.addresses[role])) for role in roles}
        workspace.quick().use_taps({role: taps[role] for role in roles[:3]})
        sites = (f"[[sites]]\ndaq.address = '{taps[role].address}'\n" for role in roles[2:])
        workspace.append(FIXTURE, "".join(sites))
        bench.load_board("B", ["ch3 dead"], site=2)
        yield taps
        assert ask(bench.addresses["generator"], "OUTP1?") == "0"


@pytest.mark.parametrize(
    ("role", "pattern", "times", "verdicts"),
    [
        ("daq", rb"DATA", 9, ["ERROR", "FAIL"]),
        ("daq 2", rb"DATA", 9, ["PASS", "ERROR"]),
        ("daq", rb"DATA", 1, ["PASS", "FAIL"]),
        ("generator", rb"OUTP.*\?", 1, ["PASS", "FAIL"]),
    ],
)
def test_a_link_that_hangs_costs_only_its_own_site(
    workspace, two_sites, role, pattern, times, verdicts
):
    if role == "generator":
        # A busy computer must not spend the boards' retries.
        workspace.edit(FIXTURE, f"[daq]\ntimeout_s = {TIMEOUT_S}", "[daq]\ntimeout_s = 5")
    two_sites[role].spoil(pattern, silence, skip=3 * (role == "generator"), times=times)
    runs = workspace.run("A", "B").json
    assert [run["verdict"] for run in runs] == verdicts, [run["error"] for run in runs]
    assert two_sites[role].spoilt


def test_a_fault_of_the_generator_spoils_every_sites_captures(workspace, two_sites):
    def press_key(send, reply):
        ask(two_sites["generator"].address, "VOLT 4.7;*OPC?")
        send(reply)

    two_sites["daq"].spoil(rb"ACQ:DATA\?", press_key)
    for run in workspace.run("A", "B").json:
        assert (run["verdict"], run["measurements"]) == ("ERROR", [])
        assert "its keys" in run["error"]
    assert two_sites["daq"].spoilt


def test_an_output_left_on_is_tried_again_though_its_site_is_then_skipped(workspace, two_sites):
    files = (workspace.folder / each for each in (SEQUENCE, FIXTURE))
    with Station(*files, db=workspace.folder / "a.db") as station:
        two_sites["generator"].spoil(rb"\?", silence, times=float("inf"))
        assert "may be ON" in station.test("A").error
        station.executor.prepare(unused={1})
        assert "may be ON" in station.executor.problems[2]
        two_sites["generator"].rules.clear()
        station.executor.prepare(unused={1})
        assert 2 not in station.executor.problems


def test_two_sites_cost_the_generator_no_more_than_one(workspace, two_sites):
    heard = two_sites["generator"].heard
    workspace.run("A")
    alone, heard[:] = heard.copy(), []
    workspace.run("A", "B")
    assert heard == alone


def test_check_names_the_site_at_fault(workspace, two_sites):
    outcome = workspace.station(*CHECK)
    assert "ok  site 1: all 8 channels" in outcome.out
    assert (outcome.status, "site 2: no signal on ch3" in outcome.err) == (3, True)


@pytest.mark.parametrize(
    ("sites", "words"),
    [
        ("[[sites]]\ndaq.address = 'COM3'\n[[sites]]\ndaq.address = 'com3'", "both verdicts"),
        ("[[sites]]\ndaq.address = 'COM3'\n[[sites]]\ndaq.baud = 9600", "sites[2].daq.address"),
        ("[[sites]]\ndaq.address = 'COM3'\ninstruments.psu.address = 'COM4'", "[instruments.psu]"),
        ("[[sites]]\ndaq = 3", "sites[1].daq: must be a table"),
    ],
)
def test_sites_that_cannot_be_told_apart_are_refused(workspace, sites, words):
    workspace.use_addresses({"generator": "COM1", "switch": "COM2", "daq": "unused"})
    workspace.write(FIXTURE, workspace.read(FIXTURE).replace("address = 'unused'", "") + sites)
    outcome = workspace.station(*CHECK, "--files-only")
    assert (outcome.status, words in outcome.err) == (2, True)


def test_a_site_with_a_need_of_its_own_goes_first_and_rejoins_the_others():
    lockstep, served = Lockstep(), []

    def site(*stimuli):
        def job():
            for each in stimuli:
                lockstep.together(Turn.NEW_STIMULUS, each, lambda each=each: served.append(each))
                assert served[-1] == each
            return threading.current_thread()

        return job

    threads = lockstep.run([site(1, 2, 3), site(1, "probe", 2, 3), site(1, 2, 3), site(1)])
    assert (served, threading.main_thread() in threads) == ([1, "probe", 2, 3], False)
