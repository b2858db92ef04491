"""A board's standing in words, the same on a terminal and on a page."""

from station.history.standing import NO_VERDICT, BoardId, Standing, counts_as


def board_name(board: BoardId) -> str:
    """Return, for example, "SN1" or "SN1 (DAQ16, virtual bench)"."""
    asides = list(filter(None, (board.product, "virtual bench" if board.virtual else "")))
    return f"{board.serial} ({', '.join(asides)})" if asides else board.serial


def stage_words(standing: Standing) -> dict[str, str]:
    """Return the last word of each stage that the board was started on."""
    latest = standing.latest.items()
    return {stage: (run and counts_as(run)) or NO_VERDICT for stage, run in latest}


def standing_text(standing: Standing) -> str:
    """Return, for example, "FAIL (ict PASS, final FAIL)"."""
    stages = [f"{stage} {word}" for stage, word in stage_words(standing).items() if stage]
    word = standing.word
    return f"{word} ({', '.join(stages)})" if stages else word
