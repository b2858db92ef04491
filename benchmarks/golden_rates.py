"""Measure the golden window's false rejects, catch rates and diagnosis on independent models.

Run as `python benchmarks/golden_rates.py [--seed N] [TABLE ...]`. Every figure is the mean over
several golden populations, each built with the defaults and tried on boards that it has not seen.
The table with a netlist needs ngspice.
"""

import argparse
import io
import re
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

import harness  # noqa: F401
import numpy as np

from station.cli.golden.options import WidthOptions, add_faults, read_window
from station.cli.golden.spice import spice
from station.golden import Sigmas, build_window
from tests.golden import aliased_boards
from tests.golden import board_models as models
from tests.golden.parasitic_boards import ParasiticModel

SEED = 8103
POPULATIONS = 12
ALIASED_POPULATIONS = 6
GOOD_BOARDS = 1000
BUTTERWORTH = models.BUTTERWORTH
DESIGNS = {
    "Sallen-Key Butterworth, order 6, 6 kHz": BUTTERWORTH,
    "Multiple-feedback Butterworth, order 6, 6 kHz": models.BUTTERWORTH_MFB,
    "Multiple-feedback Chebyshev, order 5, 6 kHz": models.CHEBYSHEV_MFB,
    "Sallen-Key Bessel, order 4, 4 kHz": models.BESSEL,
    "Buffered RC, order 4": models.RC_CASCADE,
}
VARIATIONS = {
    "Uniform parts": replace(BUTTERWORTH, uniform=True),
    "Half of each part's variance shared by the board": replace(BUTTERWORTH, shared=0.5),
    "90 % shared, 1 % σ of board gain": replace(BUTTERWORTH, shared=0.9, board_gain_sigma=0.01),
    "No spread of gain or offset": replace(
        BUTTERWORTH, gain_sigma=0, board_gain_sigma=0, offset_sigma_lsb=0
    ),
    "With parasitics": ParasiticModel(BUTTERWORTH.stages),
}
RATE_COLUMNS = (
    "Good boards rejected (worst)",
    "Halved or doubled, caught",
    "E12, caught (worst)",
    "Bands with poles",
)
FAULTS = {
    "gain": (0.5, 0.9, 0.95, 1.05, 1.1),
    "offset": (-300, -60, 60, 300),
    "corner high": (1.15, 1.4),
    "corner low": (0.6, 0.85),
    "peaking": (1.4, 2.0),
    "clipped": ((-2048, 1400), (-1200, 2047), (-1300, 1300)),
}


def build(frames, **options):
    boards = models.golden_boards(
        frames, sample_rate_hz=models.FS_HZ, period_samples=models.FS_HZ / 763
    )
    return build_window(boards, **({"pool_channels": True} | options))


def rejected(window, frames):
    """Return which channels fail, as `Window.check` would find one frame at a time."""
    channels = [f"ch{number}" for number in range(frames.shape[1])]
    return np.array([window.band(c).worst_ratio(frames[:, i]) > 1 for i, c in enumerate(channels)])


def wrong_lots(model, rng, factors, each):
    return [
        model.draw(rng, each, 1).scaled({part: factor})
        for part in model.part_names
        for factor in factors
    ]


def trial_boards(model, rng):
    """Return frames of good boards, of halved or doubled parts, and of parts an E12 step off."""
    wrong = (wrong_lots(model, rng, factors, 15) for factors in ((0.5, 2), (0.82, 1.2)))
    kinds = [model.draw(rng, GOOD_BOARDS)], *wrong
    return [np.vstack([lot.frames(rng) for lot in lots]) for lots in kinds]


def rates(window, good, gross, subtle):
    return [rejected(window, frames).any(axis=0).mean() for frames in (good, gross, subtle)]


def print_row(label, found, windows):
    false, gross, subtle = 100 * np.array(found).T
    poles = [bool(band.poles) for window in windows for band in window.bands]
    print(
        f"| {label} | {false.mean():.2f} % ({false.max():.2f}) | {gross.mean():.1f} % "
        f"| {subtle.mean():.1f} % ({subtle.min():.0f}) | {sum(poles)} of {len(poles)} |",
        flush=True,
    )


def print_head(*titles):
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def measure_pooled(rng):
    print_head("30 boards of 8 pooled channels", *RATE_COLUMNS)
    builds = excluded = 0
    for label, model in (DESIGNS | VARIATIONS).items():
        found, windows = [], []
        for _ in range(POPULATIONS):
            window = build(model.draw(rng, 30).frames(rng))
            found.append(rates(window, *trial_boards(model, rng)))
            builds, excluded = builds + 1, excluded + bool(window.excluded)
            windows.append(window)
        print_row(label, found, windows)
    print(f"\n{excluded} of these {builds} builds left out a good board.")


def measure_other_builds(rng):
    print_head("Other builds, Sallen-Key Butterworth", *RATE_COLUMNS)
    trials = [trial_boards(BUTTERWORTH, rng) for _ in range(POPULATIONS)]
    for label, boards, options in (
        ("12 boards, pooled", 12, {}),
        ("5 boards, pooled", 5, {}),
        ("30 boards, a window for each channel", 30, {"pool_channels": False}),
        ("12 boards, a window for each channel", 12, {"pool_channels": False}),
        ("5 boards, a window for each channel", 5, {"pool_channels": False}),
        ("30 boards, pooled, mean ± 3σ", 30, {"width": Sigmas(3)}),
    ):
        windows = [build(BUTTERWORTH.draw(rng, boards).frames(rng), **options) for _ in trials]
        found = [rates(window, *trial) for window, trial in zip(windows, trials, strict=True)]
        print_row(label, found, windows)


def compare_with_captures(rng):
    """Show that frames from theory stand in for those measured on captures, on the same boards."""
    print_head("The same boards", "Good rejected", "Halved or doubled", "E12", "Mean ratio, good")
    golden, good = BUTTERWORTH.draw(rng, 30), BUTTERWORTH.draw(rng, 40)
    gross, subtle = (
        wrong_lots(BUTTERWORTH, rng, factors, each)
        for factors, each in (((0.5, 2), 2), ((0.82, 1.2), 15))
    )
    for label, make in (
        ("Frames from theory", models.Lot.frames),
        ("1024-sample captures through `measure_pulse`", models.Lot.captured_frames),
    ):
        window = build(make(golden, rng))
        trial = [np.vstack([make(lot, rng) for lot in lots]) for lots in ([good], gross, subtle)]
        counts = (
            f"{rejected(window, frames).any(axis=0).sum()} of {len(frames)}" for frames in trial
        )
        ratio = window.band("ch0").worst_ratio(trial[0]).mean()
        print(f"| {label} | {' | '.join(counts)} | {ratio:.3f} |", flush=True)


def is_right(cause, kind, model):
    """Peaking is injected as a higher Q in the last stage, so a cause that says that is right."""
    if kind == "peaking" and cause and cause.kind == f"filter stage {len(model.stages)}":
        return bool(re.search(r"Q [^,]* high", cause.detail))
    return bool(cause) and cause.kind == kind


def measure_causes(rng):
    print_head("Cause right, on captures", *FAULTS)
    seconds = {True: [], False: []}
    for label, model in DESIGNS.items():
        window = build(model.draw(rng, 30).frames(rng))
        cells = []
        for kind, sizes in FAULTS.items():
            if kind == "peaking" and model is models.RC_CASCADE:
                cells.append("cannot peak")
                continue
            lots = [models.with_fault(kind, size, model.draw(rng, 1, 8)) for size in sizes]
            frames = np.vstack([lot.captured_frames(rng)[0] for lot in lots])
            causes = [window.check("ch0", frame).diagnosis for frame in frames]
            cells.append(f"{100 * np.mean([is_right(each, kind, model) for each in causes]):.0f} %")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
        for frame in (*frames, *model.draw(rng, 1, 60).frames(rng)[0]):
            start = time.perf_counter()
            passed = window.check("ch0", frame).passed
            seconds[passed].append(time.perf_counter() - start)
    good_ms, bad_ms = (1e3 * np.median(seconds[passed]) for passed in (True, False))
    print(f"\nA check takes {good_ms:.2f} ms, or {bad_ms:.2f} ms with a cause to find.")


def measure_stages(rng):
    """Count the failing channels whose cause names the wrong part's stage, or another stage."""
    print_head("Stage named: right / wrong / failing channels", "× 0.82 or 1.2", "× 0.5 or 2")
    for label, model in (DESIGNS | {"With parasitics": VARIATIONS["With parasitics"]}).items():
        window = build(model.draw(rng, 30).frames(rng))
        if not window.band("ch0").poles:
            continue
        cells = []
        for factors in ((0.82, 1.2), (0.5, 2)):
            outcomes = []
            for part in model.part_names:
                # The models list their stages in the window's order, with a letter for each.
                stage = f"filter stage {'abcdef'.index(part[-1]) + 1}"
                lots = (model.draw(rng, 1, 10).scaled({part: factor}) for factor in factors)
                frames = np.vstack([lot.frames(rng)[0] for lot in lots])
                causes = filter(None, (window.check("ch0", frame).diagnosis for frame in frames))
                outcomes += [(each.kind == stage, bool(each.place)) for each in causes]
            right, placed = np.sum(outcomes, axis=0)
            cells.append(f"{right} / {placed - right} / {len(outcomes)}")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def measure_aliased(rng):
    """Try one-pole boards, whose edges alias, through the captures that a pulse step makes."""
    clocks = {"exact": 2e-5, "± 1.5 %": 0.015, "± 5 %": 0.05}
    titles = (f"Good rejected, clock {name}" for name in clocks)
    print_head("Golden clocks", *titles, "No capacitor, caught", "E12, caught", "Captures")
    for name in ("exact", "± 1.5 %"):
        windows = [
            aliased_boards.window([aliased_boards.draw(rng, clocks[name]) for _ in range(30)])
            for _ in range(ALIASED_POPULATIONS)
        ]
        lots = [[aliased_boards.draw(rng, each) for _ in range(100)] for each in clocks.values()]
        captures = np.mean([board.captures for board in lots[0 if name == "exact" else 1]])
        lots += [
            [aliased_boards.draw(rng, 0.05, factor) for factor in factors * 15]
            for factors in ((1e-4, 1e-4), (0.82, 1.2))
        ]
        cells = [
            f"{sum(not aliased_boards.passes(w, board) for w in windows for board in lot)} of "
            f"{len(windows) * len(lot)}"
            for lot in lots
        ]
        print(f"| {name} | {' | '.join(cells)} | {captures:.1f} |", flush=True)


def named(window, model, rng, factors):
    """Return how often the wrong part is in the first rank, in three ranks, and in three names."""
    found = []
    for part in model.part_names:
        for factor in factors:
            for frame in model.draw(rng, 10, 1).scaled({part: factor}).captured_frames(rng)[:, 0]:
                ranks = [[s.part for s in rank] for rank in window.check("ch0", frame).suspects]
                names = [name for rank in ranks for name in rank]
                found.append([bool(ranks) and part in ranks[0], part in names, part in names[:3]])
    return " / ".join(f"{share:.0f}" for share in 100 * np.mean(found, axis=0)) + " %"


def measure_spice(rng):
    """Use each model's netlist for a window of its own, and to name parts for golden boards."""
    columns = "Good rejected", "Halved or doubled", "E12", "Time"
    print_head("With a netlist", *columns, "Named, × 0.5 or 2", "Named, × 0.68 or 3.3")
    for label, model in DESIGNS.items():
        with tempfile.TemporaryDirectory() as folder:
            netlist, out = Path(folder) / "model.cir", Path(folder) / "window.json"
            netlist.write_text(model.netlist())
            start = time.perf_counter()
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                spice([netlist], out, WidthOptions())
            seconds = time.perf_counter() - start
            simulated = read_window(out)
            measured = add_faults(build(model.draw(rng, 30).frames(rng)), netlist, None, None)
        _, gross, subtle = trial_boards(model, rng)
        good = model.draw(rng, 5 * GOOD_BOARDS).frames(rng)
        false, gross, subtle = 100 * np.array(rates(simulated, good, gross, subtle))
        cells = [f"{false:.2f} %", f"{gross:.1f} %", f"{subtle:.1f} %", f"{seconds:.0f} s"]
        cells += [named(measured, model, rng, factors) for factors in ((0.5, 2), (0.68, 3.3))]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


TABLES = {
    "pooled": measure_pooled,
    "builds": measure_other_builds,
    "captures": compare_with_captures,
    "causes": measure_causes,
    "stages": measure_stages,
    "spice": measure_spice,
    "aliased": measure_aliased,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}")
    parser.add_argument("--seed", type=int, default=SEED)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table is called {', '.join(unknown)}. Choose from {', '.join(TABLES)}")
    for number, (name, measure) in enumerate(TABLES.items()):
        if name in (arguments.tables or TABLES):
            measure(np.random.default_rng([arguments.seed, number]))
