"""Real faults beside those of learning.html: `python benchmarks/smallest_faults.py [KIND...]`.

`learn` takes 20 boards. The board whose captures it used is then given each fault for real, on the
virtual bench, a margin under and over the size on the page, and is tested by the learned files.
"""

import argparse
import math
from time import process_time
from unittest import mock

import harness

from station import Station
from station.learning import conclusion
from station.sim.bench import BenchServer
from station.sim.design.boards import BOARDS
from tests.bench_in_process import benches_in_process
from tests.workspace import FIXTURE, SEQUENCE

# The filters that are one RC: its capacitor, and the resistors that it sees in parallel.
RCS = {"mcu": ("C1", "R1"), "audio": ("C2", "R2"), "digitiser": ("C4", "R4")}
RCS |= {"industrial": ("C1", "R1"), "industrial ch4": ("C1", "R1", "R2")}


def real_fault(design, row, good, share):
    """Return the virtual fault that is `share` times the row's, or None if there is none."""
    name, size = row["fault"], row["size"]
    if "gain" in name:
        return f"gain {1 + share * size / 100}"
    if "offset" in name:
        return f"offset {share * size * good.front_end.span_v / 2**design.adc.bits}"
    if "noise" in name:
        return f"noise {math.hypot(good.noise_lsb, share * size)}"
    if "harmonic" in name:
        ratio = good.third_harmonic + share * 10 ** (size / 20)
        return f"distortion {min(20 * math.log10(abs(ratio)), -20)}"
    if "bit" in name:
        bit = size - (share < 1)
        return f"stuck-bit {bit} {name[-1]}" if bit >= 0 else None
    if not (rc := RCS.get(f"{design.name} {row['channel']}", RCS.get(design.name))):
        return None
    farads, *ohms = (good.front_end.parts[each] for each in rc)
    return f"part {rc[0]} {max(1 + share * size * sum(1 / each for each in ohms) / farads, 1e-3)}"


def compare(kind, arguments):
    design, spent_s, measure = BOARDS[kind], [], conclusion.measure_coverage
    load, faults, benches = BenchServer.load_board, [], []

    def timed(*given):
        started_s = process_time()
        found = measure(*given)
        spent_s.append(process_time() - started_s)
        return found

    def load_board(bench, serial, _faults, site=1):
        benches.append(bench)
        load(bench, serial, faults, site)

    with (
        harness.temporary_workspace(kind) as workspace,
        benches_in_process(),
        mock.patch.object(conclusion, "measure_coverage", timed),
        mock.patch.object(BenchServer, "load_board", load_board),
    ):
        serials = "".join(f"S{arguments.seed}-{number}\n" for number in range(arguments.boards))
        learn = "learn", "--fixture", FIXTURE, "--out", "out", "--json"
        rows = workspace.station(*learn, stdin=serials).json[-1]["smallest_faults"]
        files = workspace.folder / "out" / SEQUENCE, workspace.folder / FIXTURE
        wrong, tried = [], {"under": 0, "over": 0}
        with Station(*files, db=str(workspace.folder / "faults.db")) as station:
            for row in filter(lambda each: each["step"], rows):
                number = station.plan.fixture.board.channels.index(row["channel"])
                good = benches[-1]._board(row["serial"], []).channels[number]
                for side, share in (("under", 1 / arguments.margin), ("over", arguments.margin)):
                    if fault := real_fault(design, row, good, share):
                        faults[:] = [f"ch{number} {fault}"]
                        run = station.test(row["serial"])
                        tried[side] += 1
                        if (run.verdict == "FAIL") != (side == "over"):
                            names = {f"{each.step} {each.name}" for each in run.failures}
                            wrong.append(
                                (side, f"{row['fault']} {row['words']}: {names or run.verdict}")
                            )
    right = [f"{n - [each for each, _ in wrong].count(side)} of {n}" for side, n in tried.items()]
    print(f"| `{kind}` | {' | '.join(right)} | {spent_s[0]:.1f} s |", flush=True)
    return [f"{kind}, {side} {words}" for side, words in wrong]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(BOARDS))
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--boards", type=int, default=20)
    parser.add_argument("--margin", type=float, default=1.25)
    arguments = parser.parse_args()
    print("| Board | Smaller: not failed | Larger: failed | CPU time |\n|---|---|---|---|")
    wrong = [line for kind in arguments.kinds for line in compare(kind, arguments)]
    print("\n".join(["", *wrong]))


if __name__ == "__main__":
    main()
