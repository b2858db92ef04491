"""Wrong verdicts on imperfect benches.

    python benchmarks/verdicts.py [--learn | --fast | --causes] [GOOD [FAULTY [BOARD...]]]

Each kind of virtual board is tested by its starter's own files, with a meter added. Every 25
boards get a new bench, whose generator's errors are drawn within a Rigol DG1000Z's specification.

With --causes, the boards are the load cell, the industrial module, the digitiser and the
biopotential board, and each fault must also be given its cause. No meter is added, and the
generator and the relays are slow.

With --learn, the boards are all eight, and the files are those that `station learn` makes from 30
other boards on one such bench, which is always paced. Five new boards then time the test there. No
meter is added, and the faults that only a firmware's commands show are left out.

With --fast, the sequence is fast.toml and the bench is not paced. The faulty boards go through
every kind of fault that the virtual bench has. A PASS is false unless production.toml gives it too.
"""

import argparse
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from statistics import fmean, median

import harness

from station import Station
from station.sim.design.boards import BOARDS
from station.sim.faults.kinds import board_kinds, channel_kinds
from tests.workspace import FIXTURE, SEQUENCE

BOARDS_A_BENCH = 25
GAIN_ERROR_PCT, OFFSET_ERROR_V = 1.0, 0.005
LINK_ERROR_CHANCE = 0.002
MOST_NOT_PASSED, MOST_NOT_PASSED_LOOSELY = 0.003, 0.005
LEAST_RIGHT_CAUSES = 0.9
DELAYS = {"generator_latency": "true", "generator_settle_s": 0.01, "relay_settle_s": 0.01}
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
# For --learn. The other boards get its default.
SECONDS, DEFAULT_SECONDS = (
    {"load-cell": 20, "industrial": 8, "digitiser": 1, "biopotential": 20},
    30,
)
FAST = "sequences/fast.toml"
# For --fast, besides the gross faults and each kind's own example.
SMALL_FAULTS = {
    "reference": (
        *("part C5 1.2", "part R3 1.2", "gain 1.012", "offset 0.015", "stuck-bit 0 1", "noise 1.0"),
        *("crossed-bits 0 1", "code-width -700 2.8", "distortion -65", "crosstalk {other} -67"),
        *("missing-code -2048", "missing-code -2047", "missing-code 2046", "missing-code 2047"),
    )
}

# For --causes: each fault, the range that its size is drawn from, and the kinds of cause that name
# it. {ch} is any channel, {ma} a current input, {v} a voltage input, and {next} the one after.
NAMED_FAULTS = {
    "load-cell": (
        ("ch0 gain 0.5", None, "gain"),
        ("board clock 8", None, "clock error"),
        ("board reference {}", (1.02, 1.25), "gain"),
        ("ch0 inverted", None, "inverted"),
        ("ch0 part R{leg} open", None, "saturated"),
        ("ch0 noise {}", (60, 300), "noisy"),
        ("ch0 drift {}", (20, 100), "drifting"),
        ("ch0 popcorn {} 1", (0.5e-6, 3e-6), "popcorn noise"),
        ("ch0 part R3 {}", (0.003, 0.1), "offset"),
    ),
    "industrial": (
        ("{ma} part R2 1.004", None, "gain"),
        ("{ma} part R2 open", None, "saturated"),
        ("{v} part R{leg} {}", (1.01, 1.5), "gain"),
        ("{ch} part C1 {}", (1.5, 10), "filter response"),
        ("{ch} part C1 {}", (0.1, 0.68), "filter response"),
        ("board reference {}", (1.005, 1.1), "gain"),
        ("{ch} clamp-leak {}", (0.002, 0.02), "nonlinear"),
        ("board slow-settling {}", (-60, -30), "crosstalk"),
        ("{ch} bridged {next}", None, "bridged"),
        ("board address-line {line} {level}", None, "swapped"),
    ),
    "digitiser": (
        ("{ch} jitter {}", (3e-12, 20e-12), "jitter"),
        ("{ch} core-skew {}", (10e-12, 50e-12), "core skew"),
        ("{ch} core-gain {}", (1.002, 1.02), "core gain"),
        ("{ch} core-offset {}", (0.001, 0.01), "core offset"),
        ("ch1 delay {}", (200e-12, 2e-9), "skew between channels"),
        ("{ch} part R{leg} open", None, "gain"),
        ("{ch} part C4 {}", (1.8, 4.7), "filter response"),
        ("{ch} stuck-bit {bit} {level}", None, "stuck bit"),
    ),
    "biopotential": (
        ("{ch} part C{leg} {}", (2.2, 10), "poor rejection"),
        ("{ch} part C{leg} open", None, "poor rejection"),
        ("{ch} part R3 {}", (0.003, 0.1), "input impedance"),
        ("{ch} noise {}", (15, 100), "noisy"),
        ("{ch} part R{leg} open", None, "open leg"),
        ("{ch} inverted", None, "inverted"),
        ("{ch} bridged {next}", None, "bridged"),
    ),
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
    """Return a fault, and the kind of cause that names it if that is counted."""
    channels = BOARDS[board].channels
    if board in NAMED_FAULTS:
        fault, sizes, cause = NAMED_FAULTS[board][number % len(NAMED_FAULTS[board])]
        channel = draws.randrange(channels)
        places = {"ch": channel, "next": (channel + 1) % channels}
        places |= {"ma": channel % 4, "v": 4 + channel % 4}
        words = {name: f"ch{index}" for name, index in places.items()}
        words |= {"leg": draws.randint(1, 2), "line": draws.randrange(3)}
        words |= {"bit": draws.randrange(BOARDS[board].adc.bits), "level": draws.randrange(2)}
        fault = fault.format(sizes and f"{draws.uniform(*sizes):.4g}", **words)
        return fault, cause if mode == "--causes" else None
    faults = every_fault(board) if mode == "--fast" else ANY_BOARD + GROSS_FAULTS[board]
    faults = [each for each in faults if not (mode == "--learn" and each in NEEDS_COMMANDS)]
    channel, other = draws.sample(range(channels), 2)
    fault = faults[number % len(faults)].format(other=f"ch{other}")
    return fault if fault.startswith("board") else f"ch{channel} {fault}", None


def has_right_cause(run, fault, cause):
    """The faulty channel's first cause counts, or for a fault of the board, every channel's."""
    firsts = {channel: causes[0].kind for channel, causes in run.diagnoses.items() if causes}
    place = fault.split()[0]
    return run.verdict == "FAIL" and cause == (
        firsts.get(place) if place != "board" else " or ".join(set(firsts.values()))
    )


@contextmanager
def imperfect_bench(board, seed, paced=True):
    draws = random.Random(f"{board} {seed}")
    options = {
        "generator_gain_error_pct": draws.uniform(-GAIN_ERROR_PCT, GAIN_ERROR_PCT),
        "generator_offset_error_v": draws.uniform(-OFFSET_ERROR_V, OFFSET_ERROR_V),
        "link_error_chance": LINK_ERROR_CHANCE,
    }
    if board in NAMED_FAULTS:
        options |= DELAYS | {"seed": draws.randrange(2**31)}
    with harness.temporary_workspace(board) as workspace:
        yield (workspace.paced() if paced else workspace).make_imperfect(**options)


def learn(board, seed):
    """Return each learned file's text by its place, and a board's whole time and its signal."""
    with imperfect_bench(board, f"learning{seed}") as workspace:
        serials = "".join(f"LEARN{seed}-{number}\n" for number in range(30))
        options = ["--seconds", SECONDS[board]] if board in SECONDS else []
        command = "learn", "--fixture", FIXTURE, "--out", "out", *options
        outcome = workspace.station(*command, stdin=serials)
        assert outcome.status == 0, outcome
        print(outcome.out, file=sys.stderr)
        out = workspace.folder / "out"
        with Station(out / SEQUENCE, workspace.folder / FIXTURE, db=out / "timed.db") as station:
            runs = [station.test(f"TIMED{seed}-{number}") for number in range(5)]
        paths = [*out.glob("sequences/*"), *out.glob("limits/*")]
        files = {each.relative_to(out): each.read_text("utf-8") for each in paths}
        return files, median(run.duration_s for run in runs), median(run.signal_s for run in runs)


def test_on_one_bench(board, seed, faults_by_serial, learned, asked):
    """Return each board's run, and the faulty boards that production.toml passes too."""
    mode = asked.mode
    with imperfect_bench(board, seed, paced=mode != "--fast" and not asked.unpaced) as workspace:
        is_as_written = learned or mode == "--causes"
        (workspace if is_as_written else workspace.add_meter()).give_faults(faults_by_serial)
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


def count_verdicts(pool, board, learned, asked):
    """Return the counts, and the signal of each good board but a bench's first."""
    draws = random.Random(f"{board}{asked.seed}")
    faults, causes = {f"GOOD{asked.seed}-{number}": [] for number in range(asked.good)}, {}
    for number in range(asked.faulty):
        serial = f"BAD{asked.seed}-{number}"
        fault, causes[serial] = draw_fault(board, number, draws, asked.mode)
        faults[serial] = [fault]
    serials = draws.sample(list(faults), len(faults))
    lots = [serials[at : at + BOARDS_A_BENCH] for at in range(0, len(serials), BOARDS_A_BENCH)]
    lots = {f"{asked.seed}{at}": {sn: faults[sn] for sn in lot} for at, lot in enumerate(lots)}
    jobs = [pool.submit(test_on_one_bench, board, *each, learned, asked) for each in lots.items()]
    counts, signals_s = Counter(), []
    for runs, both_pass in [job.result() for job in jobs]:
        # The first board also waits for the meter.
        signals_s += [run.signal_s for run in runs[1:] if not faults[run.serial]]
        for run in runs:
            kind, cause = "faulty" if faults[run.serial] else "good", causes.get(run.serial)
            verdict = "PASS in production too" if run.serial in both_pass else run.verdict
            is_misnamed = bool(cause) and not has_right_cause(run, *faults[run.serial], cause)
            counts[kind, verdict] += 1
            counts[kind, "marginal"] += run.marginal
            counts["retried"] += bool(run.retries)
            counts["right cause"] += bool(cause) and not is_misnamed
            if is_misnamed or run.verdict != ("FAIL" if faults[run.serial] else "PASS"):
                failed = [f"{each.step} {each.name} {each.value}" for each in run.failures]
                why = run.error or (run.causes if is_misnamed else failed)
                print(board, run.serial, faults[run.serial], verdict, why, file=sys.stderr)
    return counts, signals_s


def main(asked):
    mode = asked.mode
    heads = ["Board", "Good", "False FAIL", "ERROR", "Marginal", "Faulty", "False PASS", "ERROR"]
    heads += [{"--fast": "Signal: mean, longest", "--causes": "Right cause"}.get(mode, "Retried")]
    heads += ["Seconds: given, taken, of signal"] * (mode == "--learn")
    print(f"| {' | '.join(heads)} |\n" + "|---" * len(heads) + "|")
    is_met = True
    most = MOST_NOT_PASSED_LOOSELY if mode in ("--learn", "--causes") else MOST_NOT_PASSED
    # On a paced bench, much of a board's time is spent waiting for its samples.
    benches = asked.benches or (None if mode == "--fast" or asked.unpaced else 8)
    with (ThreadPoolExecutor if benches == 1 else ProcessPoolExecutor)(benches) as pool:
        kinds = {"--causes": NAMED_FAULTS, "--learn": GROSS_FAULTS | NAMED_FAULTS}
        for board in asked.boards or kinds.get(mode, GROSS_FAULTS):
            learned, taken_s, signal_s = (
                learn(board, asked.seed) if mode == "--learn" else ({}, 0, 0)
            )
            counts, signals_s = count_verdicts(pool, board, learned, asked)
            row = [asked.good, *(counts["good", each] for each in ("FAIL", "ERROR", "marginal"))]
            row += [asked.faulty, counts["faulty", "PASS"], counts["faulty", "ERROR"]]
            if mode == "--fast":
                row.append(f"{fmean(signals_s):.2f}, {max(signals_s):.2f} s" if signals_s else "")
            elif mode == "--causes":
                row.append(counts["right cause"])
                is_met &= counts["right cause"] >= LEAST_RIGHT_CAUSES * asked.faulty
            else:
                row.append(counts["retried"])
            if learned:
                given_s = SECONDS.get(board, DEFAULT_SECONDS)
                row.append(f"{given_s}, {taken_s:.3g}, {signal_s:.2g}")
                is_met &= taken_s <= given_s
            print(f"| `{board}` | {' | '.join(map(str, row))} |", flush=True)
            not_passed = asked.good - counts["good", "PASS"]
            is_met &= not counts["faulty", "PASS"] and not_passed <= most * asked.good
    return not is_met


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    modes = parser.add_mutually_exclusive_group()
    for flag in ("--learn", "--fast", "--causes"):
        modes.add_argument(flag, dest="mode", action="store_const", const=flag)
    parser.add_argument("--unpaced", action="store_true", help="take no real time, with no delays")
    parser.add_argument("--benches", type=int, help="how many run at once")
    parser.add_argument("--seed", default="", help="any word, for other benches, boards and faults")
    parser.add_argument("good", type=int, nargs="?", default=300)
    parser.add_argument("faulty", type=int, nargs="?", default=100)
    parser.add_argument("boards", nargs="*")
    sys.exit(main(parser.parse_args()))
