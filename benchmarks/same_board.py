"""The check that a board was changed: `python benchmarks/same_board.py [BOARDS [SEED]]`.

Each virtual board is tested twice by its starter's sequence. Its two runs are a forgotten swap,
which should be caught. The first runs of any two boards are an honest swap, which should not be
stopped. A sequence of one step, or fewer channels, is that part of the same runs. Unique IDs,
which settle the matter, are left out.
"""

import sys
from dataclasses import replace
from itertools import combinations

import harness

from station import Station
from station.population.same_board import is_one_board
from station.sequencer.plan import read_plan
from station.sequencer.same_board import fingerprint
from tests.bench_in_process import benches_in_process
from tests.workspace import FIXTURE

KINDS = ("reference", "mcu", "audio", "daq")
# How much the parts of a lot differ, as a share of what their tolerances allow.
LOTS = {"Mixed": 1.0, "One reel": 1 / 3, "Matched": 1 / 10}
# The other steps declare no traits.
TESTS = ("pulse", "dc", "sine", "calibrate", "command")
# The names of the steps that are also tried as a sequence of their own.
ALONE = ("pulse", "dc", "idle", "calibrate", "sine")


def fingerprints(kind, sequence, share, boards, seed):
    with harness.temporary_workspace(kind) as workspace, benches_in_process():
        fixture = workspace.read(FIXTURE).replace("\nseed = ", "\n# seed = ")
        workspace.write(FIXTURE, fixture.replace("\nsettle_s = ", "\nsettle_s = 0 # "))
        reel = {"reel": seed, "reel_spread_pct": 100 * share, "reel_chips": "true"}
        folder = workspace.make_imperfect(seed=seed, **reel).folder
        plan = read_plan(folder / f"sequences/{sequence}.toml", folder / FIXTURE)
        steps = [each for each in plan.steps if each.step.test in TESTS]
        with Station.from_plan(replace(plan, steps=steps), str(folder / "boards.db")) as station:
            station.stop.wait = lambda _duration_s: None  # An unpaced bench is always settled.
            runs = [station.test(f"SN{number // 2}") for number in range(2 * boards)]
            assert not any(run.error for run in runs)
            return [fingerprint(steps, run, station.store.traces(run.run_id)) for run in runs]


def part(whole, step, count):
    """Return what one step alone would show of a board's first `count` channels."""
    return {key: dict(list(own.items())[:count]) for key, own in whole.items() if key[0] == step}


def counts(found):
    """Return how many forgotten swaps are caught, and how many honest ones are stopped."""
    firsts, seconds = found[::2], found[1::2]

    def matches(before, now, run):
        # As the station asks, with twelve boards of the lot behind it.
        lot = [each for each in (firsts * 2)[before : before + 12] if each is not firsts[now]]
        return is_one_board(firsts[before], run) and is_one_board(firsts[before], run, lot)

    caught = sum(matches(number, number, run) for number, run in enumerate(seconds))
    return caught, sum(matches(*two, firsts[two[1]]) for two in combinations(range(len(firsts)), 2))


def rows(kind, share, boards, seed):
    for sequence in ("production", "fast"):
        found = fingerprints(kind, sequence, share, boards, seed)
        yield f"`{sequence}`", counts(found)
        if sequence == "production":
            for step in sorted({step for step, _ in found[0]}.intersection(ALONE)):
                for count, words in ((None, "all channels"), (2, "2 channels"), (1, "1 channel")):
                    yield f"`{step}`, {words}", counts([part(each, step, count) for each in found])


def main(boards=100, seed=0):
    pairs = boards * (boards - 1) // 2
    print(f"Caught of {boards} forgotten swaps / stopped of {pairs} honest ones\n")
    print(f"| Board | Sequence | {' | '.join(LOTS)} |\n{'|---' * (2 + len(LOTS))}|")
    for kind in KINDS:
        lots = [dict(rows(kind, share, boards, seed)) for share in LOTS.values()]
        for name in lots[0]:
            cells = " | ".join("{} / {}".format(*each[name]) for each in lots)
            print(f"| `{kind}` | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
