"""A test learned from one reel, on others: `python benchmarks/reels.py [--seed N] [KIND...]`.

`learn` takes 20 boards of one reel. Then boards from 50 other reels are tested, and boards of
further reels with one part of the filter wrong on one channel. Each board is tested once, by the
steps that parts can move, and judged by a test learned with `tolerance_pct` and by one without.
"""

import argparse
import re
from collections import Counter
from dataclasses import replace
from random import Random
from unittest import mock

import harness

from station import Station
from station.history.rejudge import judged_again
from station.learning import step_choice
from station.sequencer.plan import read_plan
from station.sim.bench import BenchServer
from station.sim.design.boards import BOARDS
from station.sim.model.draws import Reels
from tests.bench_in_process import benches_in_process
from tests.workspace import FIXTURE, SEQUENCE

GOLDEN_BOARDS, OTHER_REELS = 20, 50
# The parts that shape the response. Others, such as a leg's, are far outside the band.
PARTS = {kind: list(BOARDS[kind].front_end.parts) for kind in ("reference", "mcu", "audio", "daq")}
PARTS |= {"industrial": ["R1", "C1"], "digitiser": ["C3", "R3", "R4", "C4"]}
PARTS |= {"biopotential": ["C1", "C2"]}
FACTORS = {"× 0.5 or 2": (0.5, 2.0), "× 0.68 or 1.5": (0.68, 1.5), "× 0.82 or 1.2": (0.82, 1.2)}
# These take the longest, and no part moves what they measure.
SKIPPED_TESTS = ("histogram", "linearity")


def tolerance_line(design):
    resistors, capacitors = (100 * design.part_tolerances[each] for each in "RC")
    gain = 100 * design.amplifier.gain_tolerance
    # These are the kinds whose gain a resistor sets.
    gain += 1.05 * resistors * (design.name == "industrial")
    return f"tolerance_pct = {{ {resistors = :g}, {capacitors = :g}, {gain = :g} }}"


def boards_from_their_reels(share):
    """Let a serial number such as 7-2 stand for the second board of reel 7."""
    load = BenchServer.load_board

    def load_board(bench, serial, faults, site=1):
        reel, _, fault = serial.partition("-")
        bench._reels = Reels(int(reel), share)
        words = fault.partition("-")[2].replace("_", " ")
        load(bench, serial, [words] if words else faults, site)

    return mock.patch.object(BenchServer, "load_board", load_board)


def without_slow_steps():
    choose = step_choice.choose_steps

    def fewer(*arguments, **keywords):
        choice = choose(*arguments, **keywords)
        choice.steps = [each for each in choice.steps if each.step.test not in SKIPPED_TESTS]
        return choice

    return mock.patch("station.learning.learner.choose_steps", fewer)


def learn_both(workspace, design, reel):
    """Return the plans that are learned with the tolerance, and from the same runs without."""
    serials = [word for n in range(GOLDEN_BOARDS) for word in ("--serial", f"{reel}-{n}")]
    plans = []
    for name, line in (("plain", ""), ("reels", tolerance_line(design))):
        workspace.edit(FIXTURE, "[board]\n", f"[board]\n{line}\n")
        if plans:
            (workspace.folder / name).mkdir()
            workspace.write(f"{name}/learning.json", workspace.read("plain/learning.json"))
        outcome = workspace.station("learn", "--fixture", FIXTURE, "--out", name, *serials)
        assert outcome.status == 0, outcome.err
        plans.append(read_plan(workspace.folder / name / SEQUENCE, workspace.folder / FIXTURE))
    return plans


def trials(kind, draws, each_reel, each_fault):
    """Yield each board's column of the table, and its serial number."""
    for _ in range(OTHER_REELS):
        reel = draws.randrange(10**6)
        yield from (("Good", f"{reel}-{number}") for number in range(each_reel))
    for column, factors in FACTORS.items():
        for part in PARTS[kind] * each_fault:
            for factor in factors:
                channel = draws.randrange(BOARDS[kind].channels)
                yield column, f"{draws.randrange(10**6)}-0-ch{channel}_part_{part}_{factor}"


def row(kind, arguments):
    design, draws = BOARDS[kind], Random(f"{kind} {arguments.seed}")
    if arguments.capacitors:
        wider = {**design.part_tolerances, "C": arguments.capacitors / 100}
        design = replace(design, part_tolerances=wider)
    tested, stopped, misjudged = Counter(), Counter(), []
    with (
        harness.temporary_workspace(kind) as workspace,
        benches_in_process(),
        mock.patch.dict(BOARDS, {kind: design}),
        boards_from_their_reels(arguments.spread_pct / 100),
        without_slow_steps(),
    ):
        if kind == "industrial":
            # Polled registers show no filter, so the module sends timed samples here.
            text = re.sub(r"\[daq\].*?(?=\[instr)", "", workspace.read(FIXTURE), flags=re.S)
            workspace.write(FIXTURE, text)
            workspace.make_imperfect(daq='"scpi-board"')
        plain, reels = learn_both(workspace, design, draws.randrange(10**6))
        with Station.from_plan(reels, str(workspace.folder / "boards.db")) as station:
            station.stop.wait = lambda _duration_s: None  # An unpaced bench is always settled.
            for column, serial in trials(kind, draws, arguments.each_reel, arguments.each_fault):
                run = station.test(serial)
                before = judged_again(run, plain, station.store.traces(run.run_id))
                tested[column] += 1
                stopped[column, "with"] += run.verdict != "PASS"
                stopped[column, "without"] += before.verdict != "PASS"
                if column in ("Good", "× 0.5 or 2") and (run.verdict == "PASS") != (
                    column == "Good"
                ):
                    failed = {f"{each.step} {each.name}" for each in run.failures}
                    misjudged.append(f"{kind} {serial}: {run.verdict} {run.error or failed or ''}")
    cells = (
        f"{stopped[each, 'with']} ({stopped[each, 'without']}) of {count}"
        for each, count in tested.items()
    )
    print(f"| `{kind}` | {' | '.join(cells)} |", flush=True)
    return misjudged


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--each-reel", type=int, default=2)
    parser.add_argument("--each-fault", type=int, default=2)
    parser.add_argument("--spread-pct", type=float, default=10)
    parser.add_argument("--capacitors", type=float, help="a tolerance in place of the design's")
    arguments = parser.parse_args()
    print("Boards that did not pass, with tolerance_pct (and without)\n")
    print(f"| Board | Good | {' | '.join(FACTORS)} |\n{'|---' * (2 + len(FACTORS))}|")
    misjudged = [line for kind in arguments.kinds for line in row(kind, arguments)]
    print("\nGood boards that did not pass, and halved or doubled parts that did:")
    print("\n".join(misjudged))


if __name__ == "__main__":
    main()
