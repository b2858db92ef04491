"""A close call is a sound value that lies too near its limit for a verdict.

Unlike any other doubt, it ends when the limit moves. A stored run keeps only the note, so the
note is made and recognised here. Its start must not change, or old runs would be misread.
"""

from station.runs import Measurement, Verdict


def close_call(name: str, value: str, reason: str) -> str:
    """Return the note for a measurement, such as "inl_max_lsb is 1.02, give or take 0.60"."""
    return f"{name} is {value}, {reason}"


def is_close_call(stored: Measurement) -> bool:
    has_no_verdict = stored.verdict == Verdict.ERROR and stored.value is not None
    return has_no_verdict and stored.note.startswith(f"{stored.name} is ")
