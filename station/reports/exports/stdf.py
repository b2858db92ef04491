"""STDF V4: a run is a part, a number a parametric test, and a text a functional test."""

import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import timedelta
from typing import NamedTuple

from station import __version__
from station.reports.exports import stdf_records as records
from station.runs import Run, Verdict, iso_time
from station.store.columns import Overview


class Bin(NamedTuple):
    number: int
    name: str
    outcome: str
    part_flags: int


_BINS = {
    Verdict.PASS: Bin(1, "PASS", "P", 0),
    Verdict.FAIL: Bin(2, "FAIL", "F", records.PART_FAILED),
    Verdict.ERROR: Bin(3, "ERROR", " ", records.ABNORMAL_END | records.NO_VERDICT),
    Verdict.ABORTED: Bin(4, "ABORTED", " ", records.ABNORMAL_END | records.NO_VERDICT),
}
_NOT_PRODUCTION = Bin(5, "NOT PRODUCTION", " ", records.NO_VERDICT)
_TEST_NUMBERS = range(1, 2**31)
_STEP_BINS = range(100, 2**15)


class Numbers(dict[str, int]):
    """Numbers that follow from names, so that they hold from file to file as a sequence grows."""

    def __init__(self, allowed: range) -> None:
        self._allowed, self._taken = allowed, set[int]()

    def __missing__(self, name: str) -> int:
        place = zlib.crc32(name.encode())
        while (number := self._allowed[place % len(self._allowed)]) in self._taken:
            place += 1
        self._taken.add(number)
        self[name] = number
        return number


def stdf_chunks(runs: Iterable[Run], about: Overview) -> Iterator[bytes]:
    yield records.far() + records.mir(
        about.started_at,
        mode="D" if about.virtual else "P",
        lot=_only(about.lots),
        station=_only(about.stations),
        tester="adc-station virtual" if about.virtual else "adc-station",
        job="adc-station",
        operator=_only(about.operators),
        version=__version__,
        remark="Virtual bench: holds simulated results" if about.virtual else "",
    )
    parts = _Parts(about)
    yield from map(parts.add, runs)
    yield from parts.summary()


class _Parts:
    """Writes parts, and keeps the totals that end the file."""

    def __init__(self, about: Overview) -> None:
        self._repeated, self._finished_at = about.repeated_serials, about.started_at
        self._tests, self._steps = Numbers(_TEST_NUMBERS), Numbers(_STEP_BINS)
        self._executed, self._failed = Counter[str](), Counter[str]()
        self._hard, self._soft = Counter[Bin](), Counter[Bin]()
        self._seen, self._retests = set[str](), 0
        self._functional = set[str]()

    def add(self, run: Run) -> bytes:
        chunks = [records.pir()]
        for each in run.measurements:
            name = f"{each.step} {each.channel} {each.name}"
            if each.text is None:
                chunks.append(records.ptr(self._tests[name], name, each))
            else:
                chunks.append(records.ftr(self._tests[name], name, each))
                self._functional.add(name)
            self._executed[name] += 1
            if each.verdict == Verdict.FAIL:
                self._failed[name] += 1
        hard, soft = self._bins(run)
        self._hard[hard] += 1
        self._soft[soft] += 1
        # A run with no verdict must not displace one that has.
        flags = hard.part_flags
        if run.serial in self._seen and not flags & records.NO_VERDICT:
            flags |= records.SUPERSEDES
            self._retests += 1
        if run.serial in self._repeated:
            self._seen.add(run.serial)
        ended_at = run.started_at + timedelta(seconds=run.duration_s)
        self._finished_at = max(self._finished_at, ended_at)
        tests, bins = len(run.measurements), (hard.number, soft.number)
        chunks.append(records.prr(flags, tests, bins, run.duration_s, run.serial, _remark(run)))
        return b"".join(chunks)

    def summary(self) -> Iterator[bytes]:
        for name, number in self._tests.items():
            counts = self._executed[name], self._failed[name]
            yield records.tsr(number, name, *counts, functional=name in self._functional)
        for bins, soft in ((self._hard, False), (self._soft, True)):
            for each, count in sorted(bins.items()):
                yield records.bin_record(each.number, count, each.outcome, each.name, soft=soft)
        aborts = self._hard[_BINS[Verdict.ERROR]] + self._hard[_BINS[Verdict.ABORTED]]
        yield records.pcr(
            self._hard.total(), self._retests, aborts, self._hard[_BINS[Verdict.PASS]]
        )
        yield records.mrr(self._finished_at)

    def _bins(self, run: Run) -> tuple[Bin, Bin]:
        hard = (
            _BINS[run.verdict or Verdict.ERROR] if run.purpose == "production" else _NOT_PRODUCTION
        )
        if hard.outcome != "F" or not (failures := run.failures):
            return hard, hard
        step = failures[0].step
        return hard, hard._replace(number=self._steps[step], name=f"FAIL {step}")


def _only(labels: Collection[str | None]) -> str:
    return "MULTIPLE" if len(labels) > 1 else next(iter(labels)) or ""


def _remark(run: Run) -> str:
    """Return what STDF can otherwise say only of a whole file. What must not be cut is first."""
    fields = {"run": run.run_id, "at": iso_time(run.started_at), "lot": run.lot}
    fields |= {"operator": run.operator, "station": run.station}
    named = [f"{name}={value}" for name, value in fields.items() if value]
    virtual = ["virtual bench"] if run.virtual else []
    return "; ".join([*virtual, run.purpose, *named])
