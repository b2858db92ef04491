"""Read National Instruments TDMS files."""

import io
from dataclasses import replace
from typing import Any

import numpy as np

from station.captures.axes import separate_axes
from station.captures.model import Contents, Hints, Trace
from station.captures.size_limits import check_samples, parsing
from station.errors import missing_extra


def read_tdms(data: bytes, hints: Hints) -> Contents:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise missing_extra("files", "Reading TDMS") from None

    warnings: list[str] = []
    with parsing("TDMS"), TdmsFile.open(io.BytesIO(data)) as file:
        check_samples(sum(len(channel) for group in file.groups() for channel in group.channels()))
        if file.file_status.incomplete_final_segment:
            warnings.append("The last segment is incomplete: the recording was cut off.")
        groups = {
            group.name: [
                _trace(channel)
                for channel in group.channels()
                if len(channel) and channel.dtype.kind in "iufM"
            ]
            for group in file.groups()
        }
    channels = [
        (name, trace)
        for name, traces in groups.items()
        for trace in separate_axes(traces, hints, warnings)[0]
    ]
    if len({trace.label for _, trace in channels}) == len(channels):
        return Contents([trace for _, trace in channels], warnings)
    return Contents([replace(t, label=f"{name}/{t.label}") for name, t in channels], warnings)


def _trace(channel: Any) -> Trace:
    values = channel[:]
    if values.dtype.kind == "M":
        return Trace(channel.name, (values - values[0]) / np.timedelta64(1, "s"), "s")
    interval_s = float(channel.properties.get("wf_increment", 0))
    # LabVIEW writes an increment of 1 for data that has no timing.
    rate_hz = (
        float(f"{1 / interval_s:.15g}") if 0 < interval_s < np.inf and interval_s != 1 else None
    )
    unit = str(channel.properties.get("unit_string", "")) or None
    return Trace(channel.name, values.astype(float), unit, rate_hz)
