"""Runs in brief, with all that it takes to decide how their boards stand."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Text, case, cast, exists, func, select

from station import released_sentences as released
from station.runs import Outcome, Verdict
from station.store.retests import with_retests
from station.store.schema import measurements, notes, runs
from station.store.selection import corrected


def read_outcomes(
    connection: Connection, chosen: ColumnElement[bool], order: Sequence[ColumnElement[Any]]
) -> list[Outcome]:
    has_failures = case(
        (runs.c.verdict.in_([Verdict.PASS, Verdict.FAIL]), runs.c.verdict == Verdict.FAIL),
        else_=_has_measurement(measurements.c.verdict == Verdict.FAIL),
    )
    columns = (
        *(runs.c.run_id, corrected("serial"), corrected("purpose")),
        *runs.c["verdict", "operator", "product", "stage", "virtual", "uid"],
        *(has_failures, _caveat()),
    )
    if connection.dialect.name == "postgresql":
        # The subqueries look so costly to PostgreSQL that it spends seconds compiling them.
        connection.exec_driver_sql("SET LOCAL jit = off")
    found = connection.execute(select(*columns).where(chosen).order_by(*order)).all()
    return with_retests(connection, [Outcome(*row) for row in found])


def _caveat() -> ColumnElement[Any]:
    """Return a run's caveat. A note on its serial number settles which board it was."""
    is_vouched_for = exists().where(notes.c.run == runs.c.id, notes.c.corrects == "serial")
    is_about_identity = runs.c.caveat.in_(["same-board", "wrong-board"])
    stored = case((is_about_identity & is_vouched_for, None), else_=runs.c.caveat)
    error = func.coalesce(runs.c.error, "")
    is_cut_off = _has_measurement(measurements.c.note.endswith(released.UNFINISHED_WRITE))
    in_words = case(
        (runs.c.verdict.is_(None) | (error == released.KILLED), "cut-short"),
        (error.startswith(released.WRONG_BOARD) & ~is_vouched_for, "wrong-board"),
        (runs.c.error.is_not(None) & is_cut_off, "changed-board"),
        (cast(runs.c.details, Text).contains(released.SAME_BOARD) & ~is_vouched_for, "same-board"),
    )
    return case((runs.c.kinds.is_(None), in_words), else_=stored)


def _has_measurement(condition: ColumnElement[bool]) -> ColumnElement[bool]:
    return exists().where(measurements.c.run == runs.c.id, condition)
