"""Measure the errors of INL and DNL against converters whose code edges are known.

Run as `python benchmarks/linearity.py TABLE [RECORDS]`. The table is `accuracy`, which needs the
peers, `boards`, `misfits` or `flags`.
"""

import sys
from collections import Counter

import harness  # noqa: F401
import numpy as np
from scipy import signal

from station.analysis import Converter, UnmeasurableError, measure_histogram, measure_linearity
from tests import converters as made

ACCURACY_ROWS = [
    ("SAR", 12, 0.5, 8192, made.sar_edges),
    ("SAR, edges ± 0.05", 12, 0.5, 8192, lambda *each: made.sar_edges(*each, scatter_lsb=0.05)),
    ("SAR with 63 unit capacitors", 12, 0.5, 8192, made.segmented_edges),
    ("SAR", 16, 1.0, 65536, lambda *each: made.sar_edges(*each, 2, 1)),
    ("SAR with 63 unit capacitors", 16, 1.0, 65536, made.segmented_edges),
    ("Ideal", 20, 4.0, 65536, lambda bits, _: made.ideal_edges(bits)),
    ("Flash, edges ± 0.3", 8, 0.3, 65536, made.flash_edges),
]


def record(edges, samples, random, noise_lsb=0.5):
    """Return the codes of a sine with an odd number of whole cycles, as the peers need."""
    bits, cycles = len(edges).bit_length(), 2 * int(random.integers(20, samples // 40)) + 1
    return made.convert(edges, made.sine(bits, samples, random, cycles=cycles), random, noise_lsb)


def covered(result, truth):
    errors = np.abs([result.inl_min_lsb - truth.min(), result.inl_max_lsb - truth.max()])
    return np.mean(errors <= 2 * result.inl_uncertainty_lsb)


def accuracy(records):
    """Print the worst error of any code's INL: the mean over the records, and the model's worst.

    The histograms' errors are taken from their best line, which flatters them a little.
    """
    import peers

    for name, bits, noise_lsb, samples, edges_of in ACCURACY_ROWS:
        rows, converter = [], Converter(bits, "unsigned")
        for seed in range(records):
            edges = edges_of(bits, random := np.random.default_rng(seed))
            codes = record(edges, samples, random, noise_lsb)
            model = measure_linearity(codes, converter=converter)
            truth = made.true_inl(edges, model.codes[[0, -1]] - [0, 1])
            truth = truth[model.codes - model.codes[0]]
            histogram = measure_histogram(codes, converter=converter)
            errors = [
                model.inl_lsb - truth,
                signal.detrend(histogram.inl_lsb - made.true_inl(edges, histogram.tested_codes)),
            ]
            for peer in (peers.adctoolbox_linearity, peers.genalyzer_linearity):
                errors.append(
                    peer_errors(peer((codes - 2 ** (bits - 1)).astype(np.int32), bits)[1], edges)
                )
            rows.append([*(np.abs(each).max() for each in errors), covered(model, truth)])
        model, *others, share = np.mean(rows, axis=0)
        cells = [f"{model:.2f}, {np.max(rows, axis=0)[0]:.2f}", f"{100 * share:.0f} %"]
        cells += [f"{each:.2f}" for each in others]
        print(f"| {name} | {bits} | {noise_lsb:g} | {samples} | {' | '.join(cells)} |", flush=True)


def peer_errors(inl_lsb, edges):
    """The peers leave out different end codes, so each gets its best alignment and line."""
    truth, inner, found = edges - np.arange(len(edges)), np.asarray(inl_lsb)[4:-4], []
    middle = (len(truth) - len(inner)) // 2
    for start in range(max(middle - 3, 0), middle + 4):
        found.append(signal.detrend(inner - truth[start : start + len(inner)]))
    return min(found, key=lambda errors: np.abs(errors).max())


def boards(records):
    """Print the errors of the step's extremes, on virtual boards with a pure generator."""
    from tests.steps.histogram_bench import LinearityTrial

    names = ("inl_min_lsb", "inl_max_lsb", "dnl_min_lsb", "dnl_max_lsb")
    for kind in ("reference", "mcu", "daq", "audio"):
        errors, sigmas, warned = [], [], 0
        for number in range(records):
            trial = LinearityTrial(kind, serial=f"L{number}")
            values = trial.findings["ch0"].values
            errors.append(np.array([values[name] for name in names], float) - trial.true_extremes())
            sigmas.append(np.array([values[f"{n[:3]}_uncertainty_lsb"] for n in names], float))
            warned += bool(trial.findings["ch0"].warnings)
        errors = np.abs(errors)
        cells = []
        for part in (slice(0, 2), slice(2, 4)):
            share = np.mean(errors[:, part] <= 2 * np.array(sigmas)[:, part])
            if np.isnan(errors[:, part]).all():
                cells += ["", ""]
                continue
            cells += [
                f"{errors[:, part].mean():.2f}, {errors[:, part].max():.2f}",
                f"{100 * share:.0f} %",
            ]
        print(f"| `{kind}` | {trial.signal_s:.2f} s | {' | '.join(cells)} | {warned} |", flush=True)


def misfits(records):
    """Print how often a 12-bit converter is said not to fit the model."""

    def wide(width_lsb):
        def edges_of(random):
            edges, code = made.sar_edges(12, random), 64 * random.integers(2, 62) + 21
            return made.locally_widened(edges, code, width_lsb)

        return edges_of

    for name, edges_of in {
        "SAR, edges ± 0.05": lambda random: made.sar_edges(12, random, scatter_lsb=0.05),
        "Flash, edges ± 0.2": lambda random: made.flash_edges(12, random, 0.2),
        "Flash, edges ± 0.3": lambda random: made.flash_edges(12, random, 0.3),
        "One code 4 LSB wide": wide(4),
        "One code 2 LSB wide": wide(2),
        "One code missing": wide(0),
    }.items():
        cells = []
        for samples in (8192, 16384, 65536):
            said = 0
            for random in map(np.random.default_rng, range(records)):
                codes = record(edges_of(random), samples, random)
                said += not measure_linearity(codes, converter=Converter(12, "unsigned")).fits_model
            cells.append(f"{100 * said / records:.0f} %")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def clean_record(random, model):
    """Return a sound record of any resolution, length, frequency, level and noise."""
    bits = int(random.choice([8, 10, 12, 12, 14] if model else [8, 10, 12, 12, 14, 16, 18]))
    samples = int(2 ** random.uniform(11, 14 if model else 17))
    shape = "sine" if model else random.choice(["sine", "sine", "triangle", "sawtooth"])
    most_cycles = samples * (0.49 if shape == "sine" else 0.01)
    cycles = np.exp(random.uniform(np.log(2), np.log(most_cycles)))
    phase = np.linspace(0, 2 * np.pi * cycles, samples) + random.uniform(
        0, 7, (random.choice([1, 3]), 1)
    )
    wave = (
        np.sin(phase) if shape == "sine" else signal.sawtooth(phase, 1 - (shape == "triangle") / 2)
    )
    noise = random.normal(size=wave.shape)
    if random.random() < 0.25:
        noise = signal.lfilter(*signal.butter(2, 0.05), noise)
    noise *= random.choice([0, 0.3, 0.5, 1, 3]) / noise.std()
    edges = made.sar_edges(bits, random, 1, 1, 0.05)
    if random.random() < 0.25:
        edges = made.widened(edges, [2**bits // 8 * each for each in (1, 3, 5, 7)], 9)
    elif random.random() < 0.3 and not model:
        edges = made.flash_edges(bits, random)
    inputs = 2 ** (bits - 1) * (1 + random.choice([0.6, 0.95, 1.02, 1.1, 1.4]) * wave) + noise
    options = {} if model else {"stimulus": "sine" if shape == "sine" else "ramp"}
    return np.searchsorted(edges, inputs), options | {"converter": Converter(bits, "unsigned")}


def flags(records):
    """Print the flags that sound records get."""
    for measure in (measure_histogram, measure_linearity):
        found = Counter()
        for random in map(np.random.default_rng, range(records)):
            codes, options = clean_record(random, measure is measure_linearity)
            try:
                result = measure(codes, **options)
                found[result.flags or "none"] += 1
                found["also a misfit"] += not getattr(result, "fits_model", True)
            except UnmeasurableError as error:
                found[str(error).partition(":")[0]] += 1
        print(measure.__name__, dict(found), flush=True)


if __name__ == "__main__":
    table, *count = sys.argv[1:]
    tables = {"accuracy": accuracy, "boards": boards, "misfits": misfits, "flags": flags}
    tables[table](int(count[0]) if count else 2000 if table == "flags" else 40)
