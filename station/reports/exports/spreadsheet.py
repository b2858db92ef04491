"""CSV with a row for each measurement, whose text a spreadsheet leaves as text."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from station.runs import Measurement, Run, iso_time

_LABELS = ("serial", "lot", "operator", "station", "purpose")
_HEADING = ("run_id", "started_at", *_LABELS, "virtual", "run_verdict", "error", "cause")
# These follow the measurement's columns, so that a reader which counts columns is not upset.
_PLACE = ("product", "revision", "stage", "site")

_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|['\t\r\n#]")  # noqa: RUF001
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What may be read as a number, a date, a time or a truth: 000123, 12E3, MAR-1, 3 PM, TRUE.
_VALUE = re.compile(
    rf"\s*(?:true|false)\s*|\W*(?:{_MONTH}\W*)?\d(?:[\W\d]|{_MONTH}|[ap]m?|[etz])*+", re.IGNORECASE
)


def csv_chunks(runs: Iterable[Run]) -> Iterator[bytes]:
    # Without the mark, Excel reads UTF-8 as the local code page.
    yield codecs.BOM_UTF8 + csv_lines([(*_HEADING, *Measurement._fields, *_PLACE)])
    for run in runs:
        start = (
            *(run.run_id, iso_time(run.started_at)),
            *(as_text(getattr(run, name)) for name in _LABELS),
            *(_flag(run.virtual), run.verdict, as_text(run.error)),
        )
        end = (as_text(run.product), as_text(run.revision), as_text(run.stage), run.site)
        rows = [
            (*start, as_text(run.causes.get(each.channel)), *_cells(each), *end)
            for each in run.measurements
        ]
        yield csv_lines(rows or [(*start, "", *[""] * len(Measurement._fields), *end)])


@lru_cache(maxsize=1024)
def as_text(text: str | None) -> str:
    """Put an apostrophe before text that a spreadsheet would run or convert."""
    if not text:
        return ""
    return f"'{text}" if _FORMULA.match(text) or _VALUE.fullmatch(text) else text


def _cells(each: Measurement) -> tuple[object, ...]:
    return (
        *(as_text(each.step), as_text(each.channel), as_text(each.name), each.value),
        *(as_text(each.unit), each.low, each.high, each.verdict),
        *(_flag(each.marginal), as_text(each.note), as_text(each.text)),
    )


def _flag(value: bool) -> str:
    return "true" if value else "false"


def csv_lines(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
