"""Notice that board after board fails in one way, which is seldom the fault of each board."""

from collections import Counter

from station.doubts import Doubt
from station.runs import WHOLE_BOARD, Measurement, Run, Verdict
from station.store import Selection, Store

# Even at a yield of 90 %, three boards in a row fail by chance only once in a thousand.
_BOARDS_IN_A_ROW = 3
# It leaves room for retests, and for the runs of other sites and errors in between.
_RECENT_RUNS = 12

_Way = tuple[str, str, bool]
"""A step, a measurement, and whether it lies above its limit."""


def alike_failures(run: Run, store: Store) -> list[Doubt]:
    """Return a warning if the boards before this finished run have failed as it did."""
    if run.purpose != "production" or not (ways := _on_most_channels(run)):
        return []
    serials = {run.serial}
    stage = Selection(product=run.product, stage=run.stage, virtual=run.virtual)
    for earlier in store.runs(stage, latest=_RECENT_RUNS):
        if earlier.verdict not in (Verdict.PASS, Verdict.FAIL) or earlier.purpose == "void":
            continue
        shared = _on_most_channels(earlier)
        if not (ways := [each for each in ways if each in shared]):
            break
        serials.add(earlier.serial)
        if len(serials) == _BOARDS_IN_A_ROW:
            step, name, _ = ways[0]
            words = (
                f"{_BOARDS_IN_A_ROW} boards in a row have failed {step} {name} in the same way, on "
                "all or most channels. Suspect a new reel of parts or the bench, before the "
                "boards. Keep them, test a known-good board, and call an engineer"
            )
            return [Doubt(words, "alike-failures")]
    return []


def _on_most_channels(run: Run) -> list[_Way]:
    """A reel near a limit may leave a channel or two just inside it."""
    judged = [each for each in run.measurements if each.verdict and each.channel != WHOLE_BOARD]
    channels = Counter((each.step, each.name) for each in judged)
    failed = Counter(_way(each) for each in judged if each.verdict == Verdict.FAIL)
    return [way for way, count in failed.items() if 2 * count > channels[way[:2]]]


def _way(failed: Measurement) -> _Way:
    is_above = failed.value is not None and failed.high is not None and failed.value > failed.high
    return failed.step, failed.name, is_above
