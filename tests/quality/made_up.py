"""Runs that were never made, stored as the station stores them."""

import itertools
from datetime import UTC, datetime, timedelta

import numpy as np

from station.history.standing import tally
from station.runs import Measurement, Run, Verdict
from station.store import Store
from station.store.columns import Column

START = datetime(2026, 1, 5, 8, tzinfo=UTC)
_numbers = itertools.count()


def measured(value, low=-1.0, high=1.0, *, name="offset_lsb", channel="ch0", step="dc", **more):
    inside = value is not None and (low is None or low <= value) and (high is None or value <= high)
    verdict = None if low is None and high is None else Verdict.PASS if inside else Verdict.FAIL
    return Measurement(step, channel, name, value, "LSB", low, high, verdict)._replace(**more)


def run_of(serial, *measurements, **fields):
    """A number stands for a measurement with limits of ±1."""
    judged = [each if isinstance(each, Measurement) else measured(each) for each in measurements]
    failed = any(each.verdict == Verdict.FAIL for each in judged)
    fields = {"verdict": Verdict.FAIL if failed else Verdict.PASS, "started_at": None} | fields
    return Run(f"run-{next(_numbers)}", serial, measurements=judged, **fields)


def store_runs(path, runs):
    """Store the runs a minute apart, unless they have their own times."""
    with Store(path, create=True) as store:
        for minute, run in enumerate(runs):
            run.started_at = run.started_at or START + timedelta(minutes=minute)
            verdict, run.verdict = run.verdict, None
            store.begin(run, [])
            run.verdict = verdict
            store.finish(run, {})
    return path


def column_of(values, low=-1.0, high=1.0, *, name="offset_lsb", channel="ch0"):
    values = np.array(values, float)
    return Column("dc", channel, name, "LSB", values, np.zeros(len(values), bool), low, high)


def lot_with_onset(**fields):
    """Return 80 boards. The 8th has a missing code, and from the 51st on every other one fails."""
    noise = np.random.default_rng(1).normal(0, 0.1, (80, 2))
    runs = []
    for n, (first, second) in enumerate(noise.tolist()):
        faulty = n >= 50 and n % 2 == 0
        causes = {"ch1": f"corner low (-{n} %)"} if faulty else {}
        runs.append(
            run_of(
                f"{n + 1:04}",
                measured(first),
                measured(second + 0.5 * (n >= 50) + 2 * faulty, channel="ch1"),
                measured(float(n == 7), None, 0.0, step="histogram", name="missing_codes"),
                causes={"ch0": "missing codes 3, 4"} if n == 7 else causes,
                **{"lot": "L7", "duration_s": 3.0, "signal_s": 2.0} | fields,
                step_durations_s={"dc": 0.6, "histogram": 2.1},
            )
        )
    return runs


def read_tally(store, selection):
    return tally(store.outcomes(selection), store.outcomes(selection, whole_history=True))
