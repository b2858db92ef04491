"""How often a board left in the fixture is noticed: `python benchmarks/same_board.py [BOARDS]`.

Each virtual board is tested twice. Its two runs are one board, and the first runs of every pair
of boards are two. A sequence of one step, or fewer channels, is that part of the same runs.
"""

import sys
from itertools import combinations

import harness

from station import Station
from station.population.same_board import is_one_board
from station.sequencer.same_board import fingerprint
from tests.workspace import FIXTURE, SEQUENCE, Workspace

# The pulse's hertz and volts, the DC span, the sine's hertz and volts, and the clock's limit.
SETTINGS = {
    "reference": (763, 3.0, 4.0, 1000, 4.72, 100),
    "mcu": (151, 2.5, 3.0, 200, 3.1, 20000),
    "audio": (750, 3.0, 0, 1000, 4.46, 150),
    "daq": (3900, 6.0, 8.0, 1000, 9.5, 100),
}
SEQUENCES = (["pulse"], ["sine"], ["dc"], ["pulse", "sine", "dc"])


def fingerprints(folder, kind, boards):
    pulse_hz, pulse_vpp, span_v, sine_hz, sine_vpp, clock_ppm = SETTINGS[kind]
    Workspace(folder, kind).steps(
        {"test": "pulse", "frequency_hz": pulse_hz, "amplitude_vpp": pulse_vpp},
        {"test": "dc", "span_v": span_v},
        {"test": "sine", "frequency_hz": sine_hz, "amplitude_vpp": sine_vpp, "samples": 2048},
        limits=f"[sine]\nclock_error_ppm = {{ low = -{clock_ppm}, high = {clock_ppm} }}\n",
    )
    with Station(folder / SEQUENCE, folder / FIXTURE, db=folder / "boards.db") as station:
        runs = (station.test(f"SN{number // 2}") for number in range(2 * boards))
        found = [fingerprint(station.plan.steps, r, station.store.traces(r.run_id)) for r in runs]
        return found, station.plan.fixture.board.channels


def part(whole, steps, channels):
    return {
        key: {name: own[name] for name in channels if name in own}
        for key, own in whole.items()
        if key[0] in steps and own.keys() & channels
    }


def main(boards):
    print("| Board | Channels | `pulse` | `sine` | `dc` | All three |\n" + "|---" * 6 + "|")
    false_counts, pairs = [], boards * (boards - 1) // 2
    for kind in SETTINGS:
        with harness.temporary_workspace() as workspace:
            found, channels = fingerprints(workspace.folder / kind, kind, boards)
        for count in sorted({1, 2, len(channels)}):
            cells = []
            for steps in SEQUENCES:
                parts = [part(each, steps, channels[:count]) for each in found]
                noticed = sum(map(is_one_board, parts[::2], parts[1::2]))
                false_counts.append(sum(is_one_board(*two) for two in combinations(parts[::2], 2)))
                cells.append(f"{100 * noticed / boards:.0f} %")
            print(f"| `{kind}` | {count} | {' | '.join(cells)} |", flush=True)
    print(
        f"False warnings: {sum(false_counts)} of {pairs * len(false_counts)} pairs, "
        f"and {max(false_counts)} of {pairs} in the worst cell."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 120)
