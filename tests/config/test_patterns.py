"""A user's pattern means what it does in `re`, and neither compiling nor matching can hang."""

import random
import re

import pytest

from station.config import patterns
from station.config.limits import Limit
from station.config.patterns import UserPattern
from station.config.serials import clean_serial
from station.errors import InputError
from station.steps.command import command_for

PARTS = (
    *"aes1:,{}[]()^$.*+?|- ",
    *(r"\w", r"\d", r"\s", r"\b", r"\{", r"\[", r"\\", r"\N{COLON}", "(?P<x>", "(?i:", "(?!"),
    *("{e}", "{s<=1}", "{2}", "{1,}", "{,2}", "[:alpha:]", "[^"),
)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_pattern_finds_what_re_finds():
    chance, matched = random.Random(1), 0
    for _ in range(3000):
        pattern = "".join(chance.choices(PARTS, k=chance.randint(1, 6)))
        try:
            theirs = re.compile(pattern, re.MULTILINE)
        except re.error:
            with pytest.raises(ValueError, match="not a regular expression"):
                UserPattern(pattern)
            continue
        for text in (pattern, "".join(chance.choices("aAes1:{}[] \n", k=8))):
            wanted, found = theirs.search(text), UserPattern(pattern, multiline=True).search(text)
            assert (found and found.regs) == (wanted and wanted.regs), (pattern, text)
            matched += bool(found)
    assert matched > 300


@pytest.mark.parametrize(
    "pattern",
    ["a{4294967296}", "b|a{999999999}", "((a{999}){999}){999}", "(" * 40 + "a" + ")+" * 40],
)
def test_a_huge_repeat_is_refused(pattern):
    with pytest.raises(ValueError, match="simpler"):
        UserPattern(pattern)


def test_deep_nesting_is_refused_and_a_long_field_is_not():
    with pytest.raises(ValueError, match="simpler"):
        UserPattern("(" * 5000 + ")" * 5000)
    assert UserPattern(r"([0-9a-f]{2} ){1024}.{0,999999999}").search("5a " * 1024)


@pytest.mark.parametrize(
    "use",
    [
        lambda pattern, text: command_for("id", pattern, None).expect.search(text),
        lambda pattern, text: Limit(matches=pattern).holds_text(text),
        lambda pattern, text: clean_serial(text, pattern),
    ],
)
def test_a_match_that_would_never_end_is_given_up(use, monkeypatch):
    monkeypatch.setattr(patterns, "_LONGEST_MATCH_S", 0.02)
    with pytest.raises(InputError, match="takes too long"):
        use("^(a|aa)+$", "a" * 70 + "b")
