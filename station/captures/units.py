"""Units, as they are written in column labels and in notes on the sample rate."""

import math
import re

PREFIXES = {
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "": 1.0,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_PREFIX = f"[{''.join(PREFIXES)}]?"
MAX_LABEL_CHARS = 200
_MAX_NOTE_CHARS = 1000
_SPELLED = {"": "", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
# A micro sign in an unknown code page decodes as some other character outside ASCII.
_SECONDS = re.compile(
    r"(milli|micro|nano|pico|[munp]|[^\x00-\x7f]{1,2}|)(?:s|secs?|seconds?)", re.I
)
_CODES = re.compile(r"lsbs?|codes?|counts?|dec|decimal|hex|raw", re.I)
_OTHER = re.compile(
    rf"{_PREFIX}(?:V(?: ?(?:AC|DC|rms|pp))?|A|W|Hz|Pa|N|Ω|[Oo]hms?)|dB\w*|g|m/s\^?[2²]|%|°?C|FS"
    r"|(?i:v|(?:milli)?volts?|amps?|amperes?|watts?)"
)
_LABEL = re.compile(r"(.*?)\s*(?:[(\uff08](.*)[)\uff09]|\[(.*)\]|(?:/|,|\bin )\s*([^\s(\[]+))")

_VALUE = (
    r"[\s\"']*(?:[(\[](?P<before>[^)\]]*)[)\]]|(?:_|in )(?P<suffix>[a-z]+))?[\s\"':=,;|(]*"
    r"(?:CH\d+:\s*)?(?P<number>\+?\d[\d.,' \xa0\u202f]*(?:e[-+]?\d+)?) ?(?P<after>[^\s\"',;|)]*)"
)
_RATE = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|(?:scan|data) rate|f_?s|sr"
    rf"|abtastrate|^\W*rate){_VALUE}",
    re.I,
)
_INTERVAL = re.compile(
    r"(?:(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:interval|period)|delta[ _]?[xt]|x_?delta|dt|hresolution"
    rf"|(?:x|t|time)[ _]?inc(?:rement)?|t(?:ime )?interval)|^\W*increment){_VALUE}",
    re.I,
)
_HERTZ = re.compile(rf"({_PREFIX})(?i:hz|sps|s(?:a|amples)?/s(?:ec)?|sa?|)")


def seconds_per(unit: str | None) -> float | None:
    """Return the length in seconds of a unit of time, or None for any other unit."""
    if match := _SECONDS.fullmatch(unit or ""):
        prefix = match[1].lower()
        return PREFIXES.get(_SPELLED.get(prefix, prefix), 1e-6)
    return {"min": 60.0, "minutes": 60.0}.get(unit or "")


def is_unit(text: str) -> bool:
    return bool(seconds_per(text) or _CODES.fullmatch(text) or _OTHER.fullmatch(text))


def is_physical(unit: str | None) -> bool:
    """Return whether values in `unit` are something other than a converter's codes."""
    return bool(unit) and not _CODES.fullmatch(unit or "")


def symbol(unit: str | None) -> str | None:
    return "V" if unit and unit.lower() in ("v", "volt", "volts") else unit or None


def split_label(label: str) -> tuple[str, str | None]:
    """Return the name and unit in a label such as `CH1 (V)`, `t/ms` or `C1 in V`."""
    if len(label) <= MAX_LABEL_CHARS and (match := _LABEL.fullmatch(label)):
        unit = (match[2] or match[3] or match[4] or "").strip()
        # In `Board/A`, A is a name.
        if is_unit(unit) and not (match[4] and unit in ("A", "C", "N", "W", "g")):
            return match[1], unit
    return label, None


def stated_rate_hz(notes: list[str], decimal: str = ".") -> float | None:
    """Return the first sample rate or sample interval that one of `notes` gives."""
    for note in notes:
        for pattern in (_RATE, _INTERVAL):
            match = pattern.search(note[:_MAX_NOTE_CHARS])
            if not match:
                continue
            unit = match["before"] or match["suffix"] or match["after"].rstrip(".")
            # `48,828 kHz` has a decimal comma, and `48.828 kHz` a point, whatever the table has.
            may_group = pattern is _RATE and unit[:1] not in ("k", "K", "M", "G")
            value = _leading_number(match["number"], decimal, may_group)
            if not 1e-18 < value < 1e18:
                continue
            if pattern is _INTERVAL:
                if scale := seconds_per(unit or "s"):
                    return float(f"{1 / value / scale:.15g}")
            elif hertz := _HERTZ.fullmatch(unit):
                # Nobody samples at millihertz: `msps` is mega.
                return value * PREFIXES[hertz[1].replace("m", "M")]
    return None


def _leading_number(text: str, decimal: str, may_group: bool) -> float:
    """Return the number that starts `text`, which may be written with separators of thousands."""
    group = "[,' \xa0\u202f]" if decimal == "." else "[.' \xa0\u202f]"
    match = re.match(rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:[.,]\d+)?(?![\deE])", text)
    if match and may_group:
        text = re.sub(group, "", match[0])
    match = re.match(r"\+?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?", text)
    return float(match[0].replace(",", ".")) if match else math.nan
