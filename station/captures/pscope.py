"""Read the settings in the header of a PScope file, which gives them by position."""

import re
from dataclasses import replace

from station.analysis.converter import Converter
from station.captures.model import MAX_BITS, Contents

# Channel, samples, bits, lowest and highest code, rate in MS/s, and the bottom of the scale.
_RAW_DATA = re.compile(r"RawData,\d+,\d+,(\d\d?),[^,]*,[^,]*,(\d{1,6}(?:\.\d*)?),(-?)")


def with_pscope_header(contents: Contents, header: list[str]) -> Contents:
    """Return `contents` with the rate and the converter of a `RawData` line, if there is one."""
    lines = (re.sub("[;\t]", ",", line).replace('"', "").replace(" ", "") for line in header)
    match = next(filter(None, map(_RAW_DATA.match, lines)), None)
    if not match:
        return contents
    traces = [replace(t, sample_rate_hz=float(f"{match[2]}e6") or None) for t in contents.traces]
    adc = Converter(int(match[1]), "signed" if match[3] else "unsigned")
    # Scripts that write this format often leave a default in place of the real scale.
    fits = 0 < adc.bits <= MAX_BITS and all(
        ((trace.samples >= adc.min_code) & (trace.samples <= adc.max_code)).all()
        for trace in traces
    )
    return Contents(traces, contents.warnings, adc if fits else None)
