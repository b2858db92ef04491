"""The meaning of the sentences of releases 0.1.0 and 0.2.0, which stored only words.

This is the only module that reads a sentence. The patterns match what those releases wrote, so
they do not change when a message does.
"""

import re

from station.causes import Cause, SuspectPart
from station.doubts import Doubt, Kind

KEY_FIGURES = [
    *("sinad_db", "enob_bits", "thd_dbc", "gain_error_pct", "offset_lsb", "idle_noise_rms"),
    *("missing_codes", "inl_min_lsb", "inl_max_lsb", "crosstalk_db", "snr_db", "sfdr_dbc"),
    *("dnl_min_lsb", "dnl_max_lsb", "corner_hz", "flatness_db"),
]
"""What their certificates quoted."""

# `store/outcomes.py` looks for these in the database itself, to keep a large one quick.
SAME_BOARD = " measures as the same board as "
WRONG_BOARD = "this board was tested as "
KILLED = "the station was killed or lost power during the test"
UNFINISHED_WRITE = "the test ended before it was made"

# A step's warning: "sine ch0, ch1: clipping".
_PLACED = re.compile(r"([\w.+@-]+)(?: ([\w.+-]+(?:, [\w.+-]+)*))?: (.+)", re.DOTALL)
_WARNINGS: dict[str, Kind] = {
    SAME_BOARD: "same-board",
    "the converter does not fit the model": "misfit",
    "aliasing spoils the alignment": "aliased",
    "clipping: ": "clipped",
    "the stimulus never reached codes": "unreached",
    "empty codes are unproven": "few-samples",
}
# Only the station's own steps wrote these endings, whatever a plug-in's note may start with.
_CLOSE_CALL = re.compile(
    r"\w+ is \S+, (which counting noise could explain\. Raise this step's captures"
    r"|give or take \S+\. Raise this step's samples"
    r"|which the generator's own distortion of \S+ dBc could cause\. Use a purer generator or a "
    r"filter), or widen the limit"
)
# In "corner low (-5.6 %)" and "missing codes 33, 34", the figures that follow the kind.
_FIGURES = re.compile(r"( \(|:|s? -?\d).*")
# The first rank in "shape, suspect R5 x2.1 or R6 x2.1, then C3 open".
_SUSPECTS = re.compile(r", suspect ([^,]+).*")


def warning_in(sentence: str) -> Doubt:
    kinds = [kind for words, kind in _WARNINGS.items() if words in sentence]
    kind: Kind = kinds[0] if kinds else "remark"
    if placed := _PLACED.fullmatch(sentence):
        return Doubt(placed[3], kind, placed[1], placed[2].split(", ") if placed[2] else ())
    return Doubt(sentence, kind)


def kind_of_error(sentence: str) -> Kind:
    if sentence.startswith(WRONG_BOARD):
        return "wrong-board"
    return "not-tested" if sentence.startswith("not tested: ") else "remark"


def kind_of_note(sentence: str) -> Kind:
    if sentence.startswith("not settled: "):
        return "unproven"
    return "close-call" if _CLOSE_CALL.fullmatch(sentence) else "remark"


def cause_in(sentence: str) -> Cause:
    """Return the cause in a run of 0.1.0, or in the text that a plug-in may still give as one."""
    kind = _FIGURES.sub("", _SUSPECTS.sub("", sentence))
    if not (found := _SUSPECTS.search(sentence)):
        return Cause(kind, sentence=sentence)
    likeliest = (SuspectPart(*each.partition(" ")[::2]) for each in found[1].split(" or "))
    return Cause(kind, suspects=(tuple(likeliest),), sentence=sentence)
