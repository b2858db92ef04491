"""A board's standing in words, the same on a terminal and on a page."""

from station.history.standing import BoardId, Standing, counts_as
from station.runs import Verdict

NO_VERDICT = "NO VERDICT"


def verdict_word(verdict: Verdict | None) -> str:
    return verdict or NO_VERDICT


def board_name(board: BoardId) -> str:
    """Return, for example, "SN1" or "SN1 (DAQ16, virtual bench)"."""
    asides = list(filter(None, (board.product, "virtual bench" if board.virtual else "")))
    return f"{board.serial} ({', '.join(asides)})" if asides else board.serial


def stage_words(standing: Standing) -> dict[str, str]:
    """Return the latest verdict of each stage that the board has been through."""
    latest = standing.latest.items()
    return {stage: verdict_word(counts_as(run) if run else None) for stage, run in latest}


def standing_text(standing: Standing) -> str:
    """Return, for example, "FAIL (ict PASS, final FAIL)"."""
    stages = [f"{stage} {word}" for stage, word in stage_words(standing).items() if stage]
    word = verdict_word(standing.verdict)
    return f"{word} ({', '.join(stages)})" if stages else word
