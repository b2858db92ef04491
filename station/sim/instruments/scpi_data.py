"""SCPI's errors, keywords and kinds of parameter."""

import re
from collections.abc import Container, Mapping
from functools import cache
from typing import TypeVar

T = TypeVar("T")

ERRORS = {
    0: "No error",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -161: "Invalid block data",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
}
INFINITY = 9.9e37
NUMBER_FORMAT = "{:+.8E}"

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_PREFIXES = {"": 1.0, "MA": 1e6, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9}
# SCPI's two exceptions to M meaning milli.
_MEGA = ("MHZ", "MOHM")


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(ERRORS[code])
        self.code = code


def short_form(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


@cache
def pattern(notation: str) -> re.Pattern[str]:
    """Compile a manual's notation, such as `[SOURce#:]FREQuency`, where # is a channel suffix."""
    marks = {"[": "(?:", "]": ")?", "#": r"(\d*)", "*": r"\*", "?": r"\?"}

    def translate(token: re.Match[str]) -> str:
        return marks.get(token[0]) or f"(?:{token[0]}|{short_form(token[0])})"

    return re.compile(re.sub(r"[A-Za-z]+|[][#*?]", translate, notation), re.IGNORECASE)


def choice(text: str, choices: Mapping[str, T]) -> T:
    for keyword, value in choices.items():
        if pattern(keyword).fullmatch(text):
            return value
    raise ScpiError(-224)


def boolean(text: str) -> bool:
    if _NUMBER.fullmatch(text.upper()):
        return abs(number(text)) >= 0.5
    return choice(text, {"ON": True, "OFF": False})


def quantity(text: str, units: tuple[str, ...]) -> tuple[float, str]:
    """Return a number, scaled by any prefix, and which of `units` followed it, if one did."""
    if not (match := _NUMBER.fullmatch(text.upper())):
        raise ScpiError(-104)
    value, suffix = float(match[1]), match[2]
    if not suffix:
        return value, ""
    for unit in units:
        if suffix.endswith(unit) and (prefix := suffix.removesuffix(unit)) in _PREFIXES:
            return value * (1e6 if suffix in _MEGA else _PREFIXES[prefix]), unit
    raise ScpiError(-131)


def number(text: str, *units: str) -> float:
    return quantity(text, units)[0]


def channel_list(text: str, channels: Container[int]) -> list[int]:
    """Return the channels of a list such as (@101,103:105), in its order."""
    if not (whole := re.fullmatch(r"\(@(.*)\)", text)):
        raise ScpiError(-102)
    listed: list[int] = []
    for item in whole[1].split(","):
        if not (ends := re.fullmatch(r"\s*(\d{1,4})\s*(?::\s*(\d{1,4})\s*)?", item)):
            raise ScpiError(-102)
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1)
        if not span or not all(each in channels for each in span):
            raise ScpiError(-222)
        listed += span
    return listed
