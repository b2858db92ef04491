"""How often a made-up lot is explained rightly: `python benchmarks/lot_rates.py [LOTS]`."""

import sys

import harness  # noqa: F401
import numpy as np

from station.quality.drops import worst_stretch
from station.quality.factors import suspects
from station.reports.lot_findings import findings
from tests.quality.made_up import run_of
from tests.quality.made_up_lots import described, lot_with_wrong_reel, sites_named

MEASUREMENTS = 100


def wrong_reel(random):
    """Nine wrong boards come after 5 to 60 good ones. Describe the lot, and then one board more."""
    runs = lot_with_wrong_reel(random, random.integers(5, 61), random.integers(1, 12))
    texts = [" ".join(findings(described(each))) for each in (runs[:-1], runs)]
    return {
        "C3 on all channels leads, both times": all(
            text.startswith("Suspect part: C3 x1.5 (all channels)") for text in texts
        ),
        "an operator is named": any("operator" in text for text in texts),
        "one board turns 'still failed' into 'recovered'": (
            "still failed" in texts[0] and "It recovered" in texts[1]
        ),
    }


def operators(random):
    """Two operators take turns of 25 boards, over 400 boards of which 3 % fail."""
    is_bob = np.arange(400) // 25 % 2 == 1
    runs = [run_of(str(n), operator="Bob" if bob else "Ann") for n, bob in enumerate(is_bob)]

    def is_named(rates):
        failed = random.random(400) < np.maximum(rates, 0.03)
        return bool(suspects(runs, failed, worst_stretch(failed), np.zeros_like(failed)))

    turn = np.arange(400) // 25 == random.integers(16)
    return {
        "an operator is named in a steady lot": is_named(0.0),
        "an operator is named for one bad turn": is_named(turn * random.uniform(0.1, 1)),
        "an operator who always fails 20 % is named": is_named(0.2 * is_bob),
    }


def sites(random):
    """Four sites test 30 boards each, of which 5 % fail."""
    site = np.arange(120) % 4 + 1
    values, failed = random.normal(size=(MEASUREMENTS, 120)), random.random(120) < 0.05
    found = {"a like site is named": bool(sites_named(values, site, failed))}
    values[0] += 1.5 * (site == 3)
    found["a site 1.5 σ off in one measurement is named, alone"] = sites_named(values, site) == [3]
    failed |= (site == 3) & (random.random(120) < 0.35 / 0.95)
    found["a site that fails 40 % is named, alone"] = sites_named([], site, failed) == [3]
    return found


def main(lots=300):
    for case in (wrong_reel, operators, sites):
        results = [case(np.random.default_rng(seed)) for seed in range(lots)]
        for name in results[0]:
            print(f"{sum(each[name] for each in results):4} of {lots}: {name}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
