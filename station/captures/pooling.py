"""Pool several records of one converter, or tables of its counts, into one histogram."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.analysis import Converter, UnmeasurableError
from station.analysis.records import Floats, Ints
from station.analysis.sweeps.cycles import Swing
from station.analysis.sweeps.tally import MOST_PARTS, Tally, span_of, tally_codes
from station.captures.idle import why_idle
from station.captures.kept import setup_of
from station.captures.model import Capture, Channel
from station.errors import InputError

_POOLED = "pooled"
# Records of one stimulus reach the same codes, to within this share of their swing.
_SAME_SWING = 0.02


@dataclass(frozen=True)
class Pools:
    """A capture with a channel for each pool, and by its name the records that make it up."""

    capture: Capture
    records: dict[str, list[Channel]]


def pool(captures: Sequence[tuple[str, Capture]], columns: bool) -> Pools:
    """Pool the channels of the same name in named captures, or with `columns` all of them."""
    first_file, first = captures[0]
    records: defaultdict[str, list[Channel]] = defaultdict(list)
    warnings = []
    for file, capture in captures:
        if (capture.bits, capture.coding) != (first.bits, first.coding):
            raise InputError(
                f"{file} and {first_file} are read as different converters, so they cannot be "
                "pooled. If they are of one, give --bits and --coding."
            )
        own, other = setup_of(capture), setup_of(first)
        if own.step and other.step and own.applied_codes != other.applied_codes:
            raise InputError(
                f"{file} holds {own.stimulus}, and {first_file} holds {other.stimulus}. "
                "Give only the files of one stimulus."
            )
        names = [channel.name for channel in capture.channels]
        if not columns and set(names) != {channel.name for channel in first.channels}:
            raise InputError(
                f"{file} and {first_file} have different channels. Choose with --channel, or give "
                "--pool if all of them are of one converter."
            )
        warnings += [f"{file}: {w}" if len(captures) > 1 else w for w in capture.warnings]
        live = [each.name for each in capture.channels if each.samples.min() != each.samples.max()]
        for channel in capture.channels:
            # A flat record or a trigger would pile up on one code. It is reported by itself.
            others = [name for name in live if name != channel.name]
            is_apart = channel.name not in live or why_idle(channel, others)
            records[_POOLED if columns and not is_apart else channel.name].append(channel)
    for name, members in records.items():
        if len(members) > 1:
            warnings.append(f"{name} is {len(members)} records, taken as of one converter.")
            warnings += _swing_warnings(name, members)
    channels = tuple(replace(members[0], name=name) for name, members in records.items())
    return Pools(replace(first, channels=channels, warnings=tuple(warnings)), dict(records))


def _swing_warnings(name: str, members: list[Channel]) -> list[str]:
    ends = np.array([_ends(member) for member in members])
    if not np.isfinite(ends).all():
        return []
    spread = np.ptp(ends, axis=0).max()
    if not spread > max(_SAME_SWING * np.ptp(ends), 3):
        return []
    return [
        f"The records of {name} differ by {spread:.0f} codes at their peaks. Unless they share "
        "one stimulus, its INL is wrong."
    ]


def _ends(channel: Channel) -> Floats:
    """Return the codes that a record swings between, which a few wild samples do not change."""
    if channel.counts is None:
        return np.asarray(np.percentile(channel.samples, (1, 99), method="nearest"))
    below = np.cumsum(channel.counts) / channel.counts.sum()
    return channel.samples[np.searchsorted(below, (0.01, 0.99))]


def pooled_codes(members: Sequence[Channel], converter: Converter | None) -> Floats | Tally:
    """Return the records as `measure_histogram` takes them: as rows, or else already counted."""
    lengths = {len(member.samples) for member in members}
    if len(lengths) == 1 and all(member.counts is None for member in members):
        return members[0].samples if len(members) == 1 else np.array([m.samples for m in members])
    tallies = [
        tally_codes(member.samples, converter)
        if member.counts is None
        else _tally_of_counts(member.samples.astype(np.intp), member.counts)
        for member in members
    ]
    return tallies[0] if len(tallies) == 1 else _merged(tallies)


def _tally_of_counts(codes: Ints, hits: Ints) -> Tally:
    low, high = int(codes.min()), int(codes.max())
    if low == high:
        raise UnmeasurableError(f"flat: every sample is stuck at {low}")
    counts = np.zeros(span_of(low, high), dtype=np.intp)
    np.add.at(counts, codes - low, hits)
    # A table does not say when each hit came. Dealt out at random, they scatter as independent
    # samples do, which is all that can be assumed.
    parts = np.random.default_rng(0).multinomial(counts, np.full(MOST_PARTS, 1 / MOST_PARTS)).T
    below = np.cumsum(counts) / counts.sum()
    bottom, top = low + np.searchsorted(below, (0.02, 0.98))
    swing = Swing(int(bottom), int(top), 0)
    return Tally([], [], swing, low, counts, parts[parts.any(axis=1)], True)


def _merged(tallies: list[Tally]) -> Tally:
    low = min(tally.first_code for tally in tallies)
    span = span_of(low, max(tally.first_code + len(tally.counts) - 1 for tally in tallies))
    counts = np.zeros(span, dtype=np.intp)
    parts = np.zeros((MOST_PARTS, span), dtype=np.intp)
    row = 0
    for tally in tallies:
        codes = slice(tally.first_code - low, tally.first_code - low + len(tally.counts))
        counts[codes] += tally.counts
        for part in tally.parts:
            parts[row % MOST_PARTS, codes] += part
            row += 1
    # The samples tell which codes a sine stepped over only if all of them are there.
    recorded = tallies if all(tally.records for tally in tallies) else []
    return replace(
        max(tallies, key=lambda tally: int(tally.counts.sum())),
        records=[record for tally in recorded for record in tally.records],
        lengths=[length for tally in recorded for length in tally.lengths],
        first_code=low,
        counts=counts,
        parts=parts[parts.any(axis=1)],
        whole_cycles=all(tally.whole_cycles for tally in tallies),
    )
