"""Analysis, storage and start-up, each beside its peer: `python benchmarks/speed.py`."""

import logging
import subprocess
import sys
import uuid
import warnings
from datetime import UTC, datetime
from time import perf_counter, process_time

import harness
import numpy as np
import peers

from station.analysis import Converter, align_frames, measure_histogram, measure_sine
from station.config.model import read_document
from station.runs import Run
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import load_plan
from station.steps import Finding
from station.store import Store
from tests.workspace import FIXTURE, LIMITS, SEQUENCE

CHANNELS, BITS = 8, 12
RANDOM = np.random.default_rng(0)


def row(work, ours, peers_by_name, rounds=31, clock=process_time):
    """Print CPU times, which other work disturbs least. Disks and children need the wall clock."""
    calls = ours, *peers_by_name.values()
    ours_s, *peers_s = harness.median_times_s(*calls, rounds=rounds, clock=clock)
    for name, peer_s in zip(peers_by_name, peers_s, strict=True):
        times = f"{1e3 * ours_s:.3g} ms | {name} | {1e3 * peer_s:.3g} ms"
        print(f"| {work} | {times} | {ours_s / peer_s:.2f} |", flush=True)


def unlocked_sines(samples, amplitude):
    phases = 2 * np.pi * 0.0207313 * np.arange(samples) + RANDOM.uniform(0, 7, (CHANNELS, 1))
    analog = amplitude * np.sin(phases) + RANDOM.normal(0, 0.5, phases.shape)
    return np.clip(np.round(analog), -2048, 2047).astype(np.int32)


def each_channel(measure, codes):
    return lambda: [measure(channel, BITS) for channel in codes]


def sine(samples):
    codes = unlocked_sines(samples, 1930)
    row(
        f"`measure_sine`, 8 × {samples}",
        lambda: measure_sine(codes, 48800.0, converter=Converter(BITS)),
        {
            "adctoolbox": each_channel(peers.adctoolbox_sine, codes),
            "genalyzer": each_channel(peers.genalyzer_sine, codes),
        },
    )


def count_alone(codes, bits):
    """The quickest count found in NumPy, with no check and no DNL. It is the floor of our time."""
    hits = np.zeros(2**bits, np.intp)
    for chunk in codes.reshape(-1, 2**16):
        np.add.at(hits, chunk.astype(np.intp), 1)


def histogram():
    codes = unlocked_sines(2**20, 2090)
    row(
        "Histogram, DNL and INL, 8 × 2^20",
        each_channel(lambda it, bits: measure_histogram(it, converter=Converter(bits)), codes),
        {
            "adctoolbox": each_channel(peers.adctoolbox_linearity, codes),
            "genalyzer": each_channel(peers.genalyzer_linearity, codes),
            "NumPy's counting alone": each_channel(count_alone, codes),
        },
        rounds=9,
    )


def alignment():
    periods = np.arange(64) / 64 + RANDOM.uniform(size=(8000, 1))
    frames = sum(1900 / k * np.sin(2 * np.pi * k * periods) for k in (1, 3, 5, 7))
    frames += RANDOM.normal(0, 0.5, frames.shape)
    row(
        "`align_frames`, 8,000 frames",
        lambda: align_frames(frames),
        {"`rfft` and `irfft`": lambda: np.fft.irfft(np.fft.rfft(frames))},
    )


def storing(workspace):
    """Five steps, of which each has four limited measurements on 8 channels."""
    names = ("sinad_db", "snr_db", "sfdr_dbc", "enob_bits")
    workspace.quick().edit(SEQUENCE, "= 1000", "= [1000, 2000, 3000, 4000, 5000]")
    workspace.write(LIMITS, "[sine]\n" + "".join(f"{name} = {{ low = 1.0 }}\n" for name in names))
    plan = load_plan(*(read_document(workspace.folder / file) for file in (SEQUENCE, FIXTURE)))
    type(plan.steps[0].step).quantities = dict.fromkeys(names, "dB")
    channels = plan.fixture.board.channels

    def judge_and_store():
        run = Run(str(uuid.uuid4()), uuid.uuid4().hex, None, datetime.now(UTC))
        store.begin(run, plan.documents.values())
        for planned in plan.steps:
            record_step(run, planned, {ch: Finding(dict.fromkeys(names, 70.1)) for ch in channels})
        run.verdict, _ = verdict_of(run.measurements)
        store.finish(run, {})
        assert (run.verdict, len(run.measurements)) == ("PASS", 160)

    with Store(workspace.folder / "boards.db", create=True) as store:
        row(
            "Judging and storing 160 measurements",
            judge_and_store,
            {"OpenHTF": peers.openhtf_test(160, workspace.folder)},
            clock=perf_counter,
        )


def start_up(workspace):
    def python(*arguments):
        command = [sys.executable, *arguments]
        return lambda: subprocess.run(command, check=True, capture_output=True)

    for arguments in (("--help",), ("results", "--db", workspace.folder / "boards.db")):
        row(
            f"`station {arguments[0]}`",
            python("-m", "station", *arguments),
            {"`import numpy`": python("-c", "import numpy")},
            rounds=15,
            clock=perf_counter,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    print("| Work | Ours | Beside | Its time | Ratio |\n|---|---|---|---|---|")
    sine(4096)
    sine(65536)
    histogram()
    alignment()
    with harness.temporary_workspace() as workspace:
        storing(workspace)
        start_up(workspace)
