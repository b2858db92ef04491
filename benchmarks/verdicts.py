"""Wrong verdicts on imperfect benches.

    python benchmarks/verdicts.py [--learn] [GOOD [FAULTY [BOARD...]]]

Each kind of virtual board is tested by its starter's own files, with a meter added. Every 25
boards get a new bench, whose generator's errors are drawn within a Rigol DG1000Z's specification.

With --learn, the files are those that `station learn` makes from 30 other boards on one such
bench, and no meter is added to a fixture that has none.
The faults that only a firmware's commands show are left out.
"""

import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import harness

from station import Station
from tests.workspace import FIXTURE, SEQUENCE

BOARDS_A_BENCH = 25
GAIN_ERROR_PCT, OFFSET_ERROR_V = 1.0, 0.005
LINK_ERROR_CHANCE = 0.002
MOST_NOT_PASSED, MOST_NOT_PASSED_LEARNED = 0.003, 0.005
CHANNELS = {"reference": 8, "mcu": 3, "audio": 2, "daq": 4}
ANY_BOARD = ("dead", "inverted", "gain 1.06", "gain 0.94", "offset 0.05", "spikes 0.002")
GROSS_FAULTS = {
    "reference": (
        *("part C3 2.2", "part R2 0.47", "part C6 open", "missing-code 33", "stuck-bit 3 1"),
        *("noise 2", "distortion -50", "clipped 2.0", "glitches 5", "board clock 1.001"),
    ),
    "mcu": (
        *("part C1 2.2", "part R1 0.47", "part C1 open", "missing-code 1234", "stuck-bit 3 1"),
        *("noise 4", "distortion -40", "clipped 2.8", "glitches 5", "board clock 1.04"),
    ),
    "audio": (
        *("part C1 0.1", "part C2 4.7", "part R1 0.1", "stuck-bit 10 1", "swapped {other}"),
        *("noise 200", "distortion -50", "clipped 2.0", "glitches 30", "board clock 1.001"),
    ),
    "daq": (
        *("part C1 2.2", "part C2 2.2", "part C2 open", "stuck-bit 5 1", "board current 3"),
        *("noise 5", "distortion -40", "clipped 3.5", "board cal-lost", "board gain-stuck"),
    ),
}
NEEDS_COMMANDS = ("board cal-lost", "board gain-stuck")


def draw_fault(board, number, draws, is_learned):
    faults = ANY_BOARD + GROSS_FAULTS[board]
    faults = [each for each in faults if not (is_learned and each in NEEDS_COMMANDS)]
    channel, other = draws.sample(range(CHANNELS[board]), 2)
    fault = faults[number % len(faults)].format(other=f"ch{other}")
    return fault if fault.startswith("board") else f"ch{channel} {fault}"


@contextmanager
def imperfect_bench(board, seed):
    draws = random.Random(f"{board} {seed}")
    options = {
        "generator_gain_error_pct": draws.uniform(-GAIN_ERROR_PCT, GAIN_ERROR_PCT),
        "generator_offset_error_v": draws.uniform(-OFFSET_ERROR_V, OFFSET_ERROR_V),
        "link_error_chance": LINK_ERROR_CHANCE,
    }
    with harness.temporary_workspace(board) as workspace:
        yield workspace.paced().make_imperfect(**options)


def learn(board):
    """Return the text of each learned file, by its place in a workspace."""
    with imperfect_bench(board, "learning") as workspace:
        serials = "".join(f"LEARN-{number}\n" for number in range(30))
        outcome = workspace.station("learn", "--fixture", FIXTURE, "--out", "out", stdin=serials)
        assert outcome.status == 0, outcome
        out = workspace.folder / "out"
        return {each.relative_to(out): each.read_text("utf-8") for each in out.glob("*/*")}


def test_on_one_bench(board, seed, faults_by_serial, learned):
    """Return each board's run."""
    with imperfect_bench(board, seed) as workspace:
        (workspace if learned else workspace.add_meter()).give_faults(faults_by_serial)
        for place, text in learned.items():
            workspace.write(place, text)
        files = (workspace.folder / name for name in (SEQUENCE, FIXTURE))
        with Station(*files, db=workspace.folder / "boards.db") as station:
            return [station.test(serial) for serial in faults_by_serial]


def count_verdicts(pool, board, good, faulty, learned):
    draws = random.Random(board)
    faults = {f"GOOD-{number}": [] for number in range(good)}
    for number in range(faulty):
        faults[f"BAD-{number}"] = [draw_fault(board, number, draws, bool(learned))]
    serials = draws.sample(list(faults), len(faults))
    lots = [serials[at : at + BOARDS_A_BENCH] for at in range(0, len(serials), BOARDS_A_BENCH)]
    jobs = [
        pool.submit(test_on_one_bench, board, seed, {sn: faults[sn] for sn in lot}, learned)
        for seed, lot in enumerate(lots)
    ]
    counts = Counter()
    for run in (run for job in jobs for run in job.result()):
        kind = "faulty" if faults[run.serial] else "good"
        counts[kind, run.verdict] += 1
        counts[kind, "marginal"] += run.marginal
        counts["retried"] += bool(run.retries)
        if run.verdict != ("FAIL" if faults[run.serial] else "PASS"):
            failed = [f"{each.step} {each.name} {each.value}" for each in run.failures]
            print(
                board,
                run.serial,
                faults[run.serial],
                run.verdict,
                run.error or failed,
                file=sys.stderr,
            )
    return counts


def main(good="300", faulty="100", *boards, learns=False):
    print(
        "| Board | Good | False FAIL | ERROR | Marginal | Faulty | False PASS | ERROR | Retried |"
    )
    print("|---" * 9 + "|")
    is_met, most = True, MOST_NOT_PASSED_LEARNED if learns else MOST_NOT_PASSED
    # Much of a board's time is spent waiting for its samples.
    with ProcessPoolExecutor(8) as pool:
        boards = boards or list(CHANNELS)
        tests = list(pool.map(learn, boards)) if learns else [{}] * len(boards)
        for board, learned in zip(boards, tests, strict=True):
            counts = count_verdicts(pool, board, int(good), int(faulty), learned)
            row = [good, *(counts["good", each] for each in ("FAIL", "ERROR", "marginal"))]
            row += [faulty, counts["faulty", "PASS"], counts["faulty", "ERROR"], counts["retried"]]
            print(f"| `{board}` | {' | '.join(map(str, row))} |", flush=True)
            not_passed = int(good) - counts["good", "PASS"]
            is_met &= not counts["faulty", "PASS"] and not_passed <= most * int(good)
    return not is_met


if __name__ == "__main__":
    arguments = [each for each in sys.argv[1:] if each != "--learn"]
    sys.exit(main(*arguments, learns="--learn" in sys.argv))
