"""The records of STDF V4 that an export uses, little-endian, for one head."""

import struct
import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache

from station.runs import Measurement, Verdict

_HEAD, _ALL_HEADS = 1, 255
_MISSING_U4 = 2**32 - 1
_NO_COORDINATE = -32768
_LONGEST_TEXT = 255
_LARGEST_R4 = 3.4e38
# In their order. The last four of the specification may be left off.
_MIR_TEXTS = (
    *("LOT_ID", "PART_TYP", "NODE_NAM", "TSTR_TYP", "JOB_NAM", "JOB_REV", "SBLOT_ID", "OPER_NAM"),
    *("EXEC_TYP", "EXEC_VER", "TEST_COD", "TST_TEMP", "USER_TXT", "AUX_FILE", "PKG_TYP"),
    *("FAMLY_ID", "DATE_COD", "FACIL_ID", "FLOOR_ID", "PROC_ID", "OPER_FRQ", "SPEC_NAM"),
    *("SPEC_VER", "FLOW_ID", "SETUP_ID", "DSGN_REV"),
)

# PART_FLG
SUPERSEDES, ABNORMAL_END, PART_FAILED, NO_VERDICT = 0x01, 0x04, 0x08, 0x10
# TEST_FLG. An unsettled result is unreliable, and has no verdict.
_NO_RESULT = 0x02
_TEST_FLAGS = {Verdict.PASS: 0x00, Verdict.FAIL: 0x80, Verdict.ERROR: 0x44, None: 0x40}
# PARM_FLG
_ABOVE, _BELOW, _LIMITS_INCLUSIVE = 0x08, 0x10, 0xC0
# OPT_FLAG of a PTR. The first has a reserved bit, and says that there are no specification limits.
_OPTIONS, _NO_LOW, _NO_HIGH = 0x0E, 0x40, 0x80
# OPT_FLAG of an FTR, which marks every field that describes a test vector as invalid.
_NO_VECTOR = 0xFF


def far() -> bytes:
    return _record(0, 10, bytes([2, 4]))


def mir(started_at: datetime, mode: str, texts: Mapping[str, str]) -> bytes:
    """Return the file's heading. `texts` go by their STDF names, and the rest are left blank."""
    start = int(started_at.timestamp())
    fixed = struct.pack("<IIB3sHc", start, start, 1, f"{mode}  ".encode(), 65535, b" ")
    return _record(1, 10, fixed, *(_text(texts.get(name, "")) for name in _MIR_TEXTS))


def sdr(sites: Sequence[int]) -> bytes:
    """Return one group of sites, with none of the 16 texts that describe a handler or a prober."""
    return _record(1, 80, bytes([_HEAD, 1, len(sites), *sites]), _text("") * 16)


def pir(site: int) -> bytes:
    return _record(5, 10, _head_and(site))


def ptr(site: int, number: int, name: str, each: Measurement) -> bytes:
    """Return a result with its own limits, since they may change in the course of a file."""
    value, low, high = each.value, each.low, each.high
    flags, sides, options = _TEST_FLAGS[each.verdict], _LIMITS_INCLUSIVE, _OPTIONS
    if value is None:
        flags |= _NO_RESULT
    elif low is not None and value < low:
        sides |= _BELOW
    elif high is not None and value > high:
        sides |= _ABOVE
    if low is None:
        options |= _NO_LOW
    if high is None:
        options |= _NO_HIGH
    return _record(
        *(15, 10, struct.pack("<I2sBBf", number, _head_and(site), flags, sides, _single(value))),
        *(_text(name), _text("")),
        struct.pack("<B3bff", options, 0, 0, 0, _single(low), _single(high)),
        _text(each.unit),
    )


def ftr(site: int, number: int, name: str, each: Measurement) -> bytes:
    """Return a functional test, with the measurement's text as its RSLT_TXT."""
    start = struct.pack("<I2sBB", number, _head_and(site), _TEST_FLAGS[each.verdict], _NO_VECTOR)
    # The counts and addresses of a test vector, and its empty lists of pins.
    no_vector = struct.pack("<4I2ih3H", *[0] * 10)
    texts = ("", "", "", name, "", each.note, each.text or "")
    return _record(15, 20, start, no_vector, *map(_text, texts), struct.pack("<BH", 255, 0))


def prr(
    site: int,
    flags: int,
    tests: int,
    bins: tuple[int, int],
    duration_s: float,
    part: str,
    remark: str,
) -> bytes:
    place = _NO_COORDINATE, _NO_COORDINATE
    elapsed_ms = min(round(1000 * duration_s), _MISSING_U4)
    fixed = struct.pack("<BHHHhhI", flags, min(tests, 65535), *bins, *place, elapsed_ms)
    return _record(5, 20, _head_and(site), fixed, _text(part), _text(remark), b"\0")


def tsr(number: int, name: str, executed: int, failed: int, *, functional: bool) -> bytes:
    counts = struct.pack("<cIIII", b"F" if functional else b"P", number, executed, failed, 0)
    no_figures = struct.pack("<B5f", 0xFF, *[0.0] * 5)
    return _record(10, 30, _head_and(None), counts, _text(name), _text(""), _text(""), no_figures)


def bin_record(
    site: int | None, number: int, count: int, outcome: str, name: str, *, soft: bool
) -> bytes:
    fixed = struct.pack("<HIc", number, count, outcome.encode())
    return _record(1, 50 if soft else 40, _head_and(site), fixed, _text(name))


def pcr(site: int | None, parts: int, retests: int, aborts: int, good: int) -> bytes:
    return _record(
        1, 30, _head_and(site), struct.pack("<5I", parts, retests, aborts, good, _MISSING_U4)
    )


def mrr(finished_at: datetime) -> bytes:
    return _record(1, 20, struct.pack("<Ic", int(finished_at.timestamp()), b" "), b"\0\0")


def _head_and(site: int | None) -> bytes:
    """Return HEAD_NUM and SITE_NUM. None is for a total of all sites."""
    return bytes([_ALL_HEADS, 0] if site is None else [_HEAD, site])


def _record(kind: int, subkind: int, *fields: bytes) -> bytes:
    body = b"".join(fields)
    return struct.pack("<HBB", len(body), kind, subkind) + body


@lru_cache(maxsize=4096)
def _text(text: str) -> bytes:
    """Return counted ASCII. Texts that differ stay different when they are escaped or cut."""
    data = text.encode("unicode_escape")
    if len(data) > _LONGEST_TEXT:
        tail = b"~%08x" % zlib.crc32(data)
        data = data[: _LONGEST_TEXT - len(tail)] + tail
    return bytes([len(data)]) + data


def _single(value: float | None) -> float:
    return 0.0 if value is None else max(-_LARGEST_R4, min(value, _LARGEST_R4))
