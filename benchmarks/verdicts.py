"""Wrong verdicts on imperfect benches.

    python benchmarks/verdicts.py [--learn | --fast] [GOOD [FAULTY [BOARD...]]]

Each kind of virtual board is tested by its starter's own files, with a meter added. Every 25
boards get a new bench, whose generator's errors are drawn within a Rigol DG1000Z's specification.

With --learn, the files are those that `station learn` makes from 30 other boards on one such
bench, and no meter is added to a fixture that has none.
The faults that only a firmware's commands show are left out.

With --fast, the sequence is fast.toml and the bench is not paced. The faulty boards go through
every kind of fault that the virtual bench has. A PASS is false unless production.toml gives it too.
"""

import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from statistics import fmean

import harness

from station import Station
from station.sim.design.boards import BOARDS
from station.sim.faults.kinds import board_kinds, channel_kinds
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
FAST = "sequences/fast.toml"
# For --fast, besides the gross faults and each kind's own example.
SMALL_FAULTS = {
    "reference": (
        *("part C5 1.2", "part R3 1.2", "gain 1.012", "offset 0.015", "stuck-bit 0 1", "noise 1.0"),
        *("crossed-bits 0 1", "code-width -700 2.8", "distortion -65", "crosstalk {other} -67"),
        *("missing-code -2048", "missing-code -2047", "missing-code 2046", "missing-code 2047"),
    )
}


def every_fault(board):
    """Return each kind of fault that the board can have, and its gross and small ones."""
    design = BOARDS[board]
    kinds = channel_kinds(design, 0, design.channels)
    kinds |= {f"board {name}": kind for name, kind in board_kinds(design).items()}
    # This one is the operator's mistake, and needs an earlier board.
    del kinds["board same-as"]
    examples = [
        f"{name} {kind.example}".strip().replace("ch1", "{other}")
        for name, kind in kinds.items()
        if not kind.lacking
    ]
    return [
        *dict.fromkeys([*examples, *ANY_BOARD, *GROSS_FAULTS[board], *SMALL_FAULTS.get(board, ())])
    ]


def draw_fault(board, number, draws, mode):
    faults = every_fault(board) if mode == "--fast" else ANY_BOARD + GROSS_FAULTS[board]
    faults = [each for each in faults if not (mode == "--learn" and each in NEEDS_COMMANDS)]
    channel, other = draws.sample(range(CHANNELS[board]), 2)
    fault = faults[number % len(faults)].format(other=f"ch{other}")
    return fault if fault.startswith("board") else f"ch{channel} {fault}"


@contextmanager
def imperfect_bench(board, seed, paced=True):
    draws = random.Random(f"{board} {seed}")
    options = {
        "generator_gain_error_pct": draws.uniform(-GAIN_ERROR_PCT, GAIN_ERROR_PCT),
        "generator_offset_error_v": draws.uniform(-OFFSET_ERROR_V, OFFSET_ERROR_V),
        "link_error_chance": LINK_ERROR_CHANCE,
    }
    with harness.temporary_workspace(board) as workspace:
        yield (workspace.paced() if paced else workspace).make_imperfect(**options)


def learn(board):
    """Return the text of each learned file, by its place in a workspace."""
    with imperfect_bench(board, "learning") as workspace:
        serials = "".join(f"LEARN-{number}\n" for number in range(30))
        outcome = workspace.station("learn", "--fixture", FIXTURE, "--out", "out", stdin=serials)
        assert outcome.status == 0, outcome
        out = workspace.folder / "out"
        return {each.relative_to(out): each.read_text("utf-8") for each in out.glob("*/*")}


def test_on_one_bench(board, seed, faults_by_serial, learned, mode):
    """Return each board's run, and the faulty boards that production.toml passes too."""
    with imperfect_bench(board, seed, paced=mode != "--fast") as workspace:
        (workspace if learned else workspace.add_meter()).give_faults(faults_by_serial)
        for place, text in learned.items():
            workspace.write(place, text)

        def test(sequence, serials):
            files = (workspace.folder / name for name in (sequence, FIXTURE))
            with Station(*files, db=workspace.folder / "boards.db") as station:
                return [station.test(serial) for serial in serials]

        if mode != "--fast":
            return test(SEQUENCE, faults_by_serial), []
        runs = test(FAST, faults_by_serial)
        passed = [
            run.serial for run in runs if run.verdict == "PASS" and faults_by_serial[run.serial]
        ]
        return runs, [run.serial for run in test(SEQUENCE, passed) if run.verdict == "PASS"]


def count_verdicts(pool, board, good, faulty, learned, mode):
    """Return the counts, and the signal of each good board but a bench's first."""
    draws = random.Random(board)
    faults = {f"GOOD-{number}": [] for number in range(good)}
    for number in range(faulty):
        faults[f"BAD-{number}"] = [draw_fault(board, number, draws, mode)]
    serials = draws.sample(list(faults), len(faults))
    lots = [serials[at : at + BOARDS_A_BENCH] for at in range(0, len(serials), BOARDS_A_BENCH)]
    jobs = [
        pool.submit(test_on_one_bench, board, seed, {sn: faults[sn] for sn in lot}, learned, mode)
        for seed, lot in enumerate(lots)
    ]
    counts, signals_s = Counter(), []
    for runs, both_pass in (job.result() for job in jobs):
        # The first board also waits for the meter.
        signals_s += [run.signal_s for run in runs[1:] if not faults[run.serial]]
        for run in runs:
            kind = "faulty" if faults[run.serial] else "good"
            verdict = "PASS in production too" if run.serial in both_pass else run.verdict
            counts[kind, verdict] += 1
            counts[kind, "marginal"] += run.marginal
            counts["retried"] += bool(run.retries)
            if run.verdict != ("FAIL" if faults[run.serial] else "PASS"):
                failed = [f"{each.step} {each.name} {each.value}" for each in run.failures]
                print(
                    board,
                    run.serial,
                    faults[run.serial],
                    verdict,
                    run.error or failed,
                    file=sys.stderr,
                )
    return counts, signals_s


def main(mode, good="300", faulty="100", *boards):
    heads = ["Board", "Good", "False FAIL", "ERROR", "Marginal", "Faulty", "False PASS", "ERROR"]
    heads += ["Signal: mean, longest" if mode == "--fast" else "Retried"]
    print(f"| {' | '.join(heads)} |\n" + "|---" * len(heads) + "|")
    is_met, most = True, MOST_NOT_PASSED_LEARNED if mode == "--learn" else MOST_NOT_PASSED
    # On a paced bench, much of a board's time is spent waiting for its samples.
    with ProcessPoolExecutor(None if mode == "--fast" else 8) as pool:
        boards = boards or list(CHANNELS)
        tests = list(pool.map(learn, boards)) if mode == "--learn" else [{}] * len(boards)
        for board, learned in zip(boards, tests, strict=True):
            counts, signals_s = count_verdicts(pool, board, int(good), int(faulty), learned, mode)
            row = [good, *(counts["good", each] for each in ("FAIL", "ERROR", "marginal"))]
            row += [faulty, counts["faulty", "PASS"], counts["faulty", "ERROR"]]
            if mode == "--fast":
                row.append(f"{fmean(signals_s):.2f}, {max(signals_s):.2f} s" if signals_s else "")
            else:
                row.append(counts["retried"])
            print(f"| `{board}` | {' | '.join(map(str, row))} |", flush=True)
            not_passed = int(good) - counts["good", "PASS"]
            is_met &= not counts["faulty", "PASS"] and not_passed <= most * int(good)
    return not is_met


if __name__ == "__main__":
    mode = next((each for each in sys.argv[1:] if each in ("--learn", "--fast")), None)
    sys.exit(main(mode, *(each for each in sys.argv[1:] if each != mode)))
