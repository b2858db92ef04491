"""Split one stream of samples into the channels that take turns in it."""

from dataclasses import replace

from station.captures.model import Trace
from station.errors import InputError


def deinterleave(traces: list[Trace], count: int, warnings: list[str]) -> list[Trace]:
    streams = [trace for trace in traces if not trace.aside]
    if len(streams) == count:
        return traces
    if len(streams) != 1 or streams[0].counts is not None or streams[0].record_starts:
        raise InputError(
            "--interleaved needs one stream of samples, but the file has channels, windows or "
            "counts of its own. Leave it out."
        )
    (stream,) = streams
    rounds, spare = divmod(len(stream.samples), count)
    if not rounds:
        raise InputError(f"it holds fewer than {count} values. Check --interleaved.")
    if spare:
        warnings.append(f"The last {spare} values do not fill all {count} channels: left out.")

    def channel(first: int) -> Trace:
        return replace(
            stream,
            label="",
            samples=stream.samples[first : rounds * count : count].copy(),
            place=lambda index: stream.place(first + index * count),
        )

    if stream.sample_rate_hz:
        warnings.append("The file's rate is taken as that of each channel. If not, give --fs.")
    return [channel(first) for first in range(count)]
