"""STDF V4: a run is a part, a number a parametric test, and a text a functional test."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from station import __version__
from station.history.standing import counts_as, has_verdict
from station.reports.exports import stdf_records as records
from station.runs import Outcome, Run, Verdict, iso_time
from station.store.overview import Overview


class Bin(NamedTuple):
    number: int
    name: str
    outcome: str
    part_flags: int


_BINS = {
    Verdict.PASS: Bin(1, "PASS", "P", 0),
    Verdict.FAIL: Bin(2, "FAIL", "F", records.PART_FAILED),
    Verdict.ERROR: Bin(3, "ERROR", " ", records.NO_VERDICT),
    Verdict.ABORTED: Bin(4, "ABORTED", " ", records.NO_VERDICT),
}
_NOT_PRODUCTION = Bin(5, "NOT PRODUCTION", " ", records.NO_VERDICT)
_TEST_NUMBERS = range(1, 2**31)
_STEP_BINS = range(100, 2**15)


class Numbers(dict[str, int]):
    """Test or bin numbers, hashed from names so that they stay the same as a sequence grows."""

    def __init__(self, allowed: range) -> None:
        self._allowed, self._taken = allowed, set[int]()

    def __missing__(self, name: str) -> int:
        place = zlib.crc32(name.encode())
        while (number := self._allowed[place % len(self._allowed)]) in self._taken:
            place += 1
        self._taken.add(number)
        self[name] = number
        return number


def stdf_chunks(runs: Iterable[Run], about: Overview, repeated: set[str]) -> Iterator[bytes]:
    """Yield the file of one product and stage. `repeated` has the serials with several runs."""
    texts = {
        "LOT_ID": _only(about.lots),
        "PART_TYP": about.product or "",
        "NODE_NAM": _only(about.stations),
        "TSTR_TYP": "adc-station virtual" if about.virtual else "adc-station",
        "JOB_NAM": "adc-station",
        "OPER_NAM": _only(about.operators),
        "EXEC_TYP": "adc-station",
        "EXEC_VER": __version__,
        "TEST_COD": about.stage,
        "USER_TXT": "Virtual bench: holds simulated results" if about.virtual else "",
        "DSGN_REV": _only(about.revisions),
    }
    yield records.far() + records.mir(about.started_at, "D" if about.virtual else "P", texts)
    yield records.sdr(sorted(about.sites))
    parts = _Parts(about.started_at, repeated)
    yield from map(parts.add, runs)
    yield from parts.summary()


@dataclass
class _Totals:
    """The parts of one site, or of all."""

    hard: Counter[Bin] = field(default_factory=Counter)
    soft: Counter[Bin] = field(default_factory=Counter)
    retests: int = 0
    aborts: int = 0

    def add(self, hard: Bin, soft: Bin, flags: int) -> None:
        self.hard[hard] += 1
        self.soft[soft] += 1
        if flags & records.SUPERSEDES:
            self.retests += 1
        if flags & records.ABNORMAL_END:
            self.aborts += 1

    def summary(self, site: int | None) -> Iterator[bytes]:
        for bins, soft in ((self.hard, False), (self.soft, True)):
            for (number, name, outcome, _), count in sorted(bins.items()):
                yield records.bin_record(site, number, count, outcome, name, soft=soft)
        good = self.hard[_BINS[Verdict.PASS]]
        yield records.pcr(site, self.hard.total(), self.retests, self.aborts, good)


class _Parts:
    """Writes parts, and keeps the totals that end the file."""

    def __init__(self, started_at: datetime, repeated: set[str]) -> None:
        self._repeated, self._seen, self._finished_at = repeated, set[str](), started_at
        self._tests, self._steps = Numbers(_TEST_NUMBERS), Numbers(_STEP_BINS)
        self._executed, self._failed = Counter[str](), Counter[str]()
        self._totals, self._by_site = _Totals(), defaultdict[int, _Totals](_Totals)
        self._functional = set[str]()

    def add(self, run: Run) -> bytes:
        site = run.site
        chunks = [records.pir(site)]
        for each in run.measurements:
            name = f"{each.step} {each.channel} {each.name}"
            if each.text is None:
                chunks.append(records.ptr(site, self._tests[name], name, each))
            else:
                chunks.append(records.ftr(site, self._tests[name], name, each))
                self._functional.add(name)
            self._executed[name] += 1
            if each.verdict == Verdict.FAIL:
                self._failed[name] += 1
        hard, soft = self._bins(run)
        flags = hard.part_flags
        if not has_verdict(run):
            flags |= records.ABNORMAL_END
        # A run with no verdict must not displace one that has.
        if run.serial in self._seen and not flags & records.NO_VERDICT:
            flags |= records.SUPERSEDES
        if run.serial in self._repeated:
            self._seen.add(run.serial)
        for totals in (self._totals, self._by_site[site]):
            totals.add(hard, soft, flags)
        ended_at = run.started_at + timedelta(seconds=run.duration_s)
        self._finished_at = max(self._finished_at, ended_at)
        tests, bins = len(run.measurements), (hard.number, soft.number)
        part = records.prr(site, flags, tests, bins, run.duration_s, run.serial, _remark(run))
        return b"".join([*chunks, part])

    def summary(self) -> Iterator[bytes]:
        for name, number in self._tests.items():
            counts = self._executed[name], self._failed[name]
            yield records.tsr(number, name, *counts, functional=name in self._functional)
        if len(self._by_site) > 1:
            for site in sorted(self._by_site):
                yield from self._by_site[site].summary(site)
        yield from self._totals.summary(None)
        yield records.mrr(self._finished_at)

    def _bins(self, run: Run) -> tuple[Bin, Bin]:
        if run.purpose != "production":
            return _NOT_PRODUCTION, _NOT_PRODUCTION
        hard = _BINS[counts_as(Outcome.of(run)) or run.verdict or Verdict.ERROR]
        if not (failures := run.failures):
            return hard, hard
        step = failures[0].step
        return hard, hard._replace(number=self._steps[step], name=f"FAIL {step}")


def _only(labels: Collection[str | None]) -> str:
    return "MULTIPLE" if len(labels) > 1 else next(iter(labels)) or ""


def _remark(run: Run) -> str:
    """Return a part's labels, which STDF has no fields for. The end may be cut off."""
    fields = {"run": run.run_id, "at": iso_time(run.started_at), "lot": run.lot}
    fields |= {"operator": run.operator, "station": run.station, "revision": run.revision}
    named = [f"{name}={value}" for name, value in fields.items() if value]
    virtual = ["virtual bench"] if run.virtual else []
    return "; ".join([*virtual, run.purpose, *named])
