"""Every run of a database in memory, so that the yield of any selection takes milliseconds.

Nothing here decides how a board stands. Nearly all boards have one of a few histories, such as
"passed" or "failed, then passed", so `standing.tally` is asked once about each, and its answer is
multiplied by the number of such boards.
"""

import threading
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.analysis.records import Mask
from station.history.standing import StageId, Standing, Tally, by_stage, standings, tally
from station.history.yields import Yield
from station.runs import Outcome, Run
from station.store import Selection, Store
from station.store import entries as stored
from station.store.entries import Entry

LABELS = ("product", "stage", "lot", "station", "site")

# Two sets of a board's runs are packed into an integer beside its pattern, with a bit for each run.
_RUN_BITS = 16
_UNUSUAL = -1
# With more changed runs than this, all are read again: a query can name only so many boards.
_MOST_CHANGES = 5000

Rows = NDArray[np.intp]
Pattern = tuple[tuple[Any, ...], ...]
"""A board's history, without whatever only names the board and its runs."""


class Count(NamedTuple):
    first_pass: Yield
    final: Yield
    no_verdict: int

    @classmethod
    def of(cls, boards: Tally) -> "Count":
        return cls(boards.first_pass, boards.final, len(boards.no_verdict))

    def plus(self, other: "Count", times: int = 1) -> "Count":
        first_pass, final = (
            Yield(own.passed + times * more.passed, own.boards + times * more.boards)
            for own, more in zip(self[:2], other[:2], strict=True)
        )
        return Count(first_pass, final, self.no_verdict + times * other.no_verdict)

    @property
    def boards(self) -> int:
        return self.final.boards + self.no_verdict


class Numbering:
    """A number for each distinct value. Numbers are only ever added."""

    def __init__(self) -> None:
        self.known: dict[Hashable, int] = {}
        self.values: list[Any] = []

    def of(self, value: Hashable) -> int:
        if value not in self.known:
            self.values.append(value)
            self.known[value] = len(self.values) - 1
        return self.known[value]


@dataclass(frozen=True)
class Ledger:
    """The runs at one moment, in the order of testing. Each column has a row for each."""

    columns: Mapping[str, NDArray[Any]]
    codes: Numbering
    failures: Mapping[int, Run]
    """By key, the runs that have failures, each with only those measurements."""

    def choose(self, selection: Selection) -> "Chosen":
        """Return the selection's runs: the real ones, or the virtual ones if it has no other."""
        at_s, is_virtual = self.columns["started_s"], self.columns["virtual"]
        hidden = ~self._has("stage", selection.stage)
        if selection.until:
            hidden |= at_s >= selection.until.timestamp()
        wanted = self.columns["finished"] & ~hidden
        if selection.since:
            wanted &= at_s >= selection.since.timestamp()
        for name in LABELS:
            wanted &= self._has(name, getattr(selection, name))
        if (virtual := selection.virtual) is None:
            virtual = bool(wanted.any() and is_virtual[wanted].all())
        rows = np.flatnonzero(wanted & (is_virtual == virtual))
        boards, bits = self.columns["board"][hidden], self.columns["bit"][hidden]
        hidden_bits = np.bincount(boards, bits, len(self.codes.values))
        return Chosen(self, replace(selection, virtual=virtual), rows, hidden, hidden_bits)

    def _has(self, name: str, value: object) -> Mask:
        has: Mask = self.columns[name] == self.codes.known.get(value, -1)
        return np.ones_like(has) if value is None else has


@dataclass(frozen=True)
class Chosen:
    """Some finished runs. As in `stats`, their boards' histories keep to its stage and `until`."""

    ledger: Ledger
    selection: Selection
    rows: Rows
    hidden: Mask
    """The runs that are no part of those histories."""
    hidden_bits: NDArray[Any]
    """The same, for each board."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.ledger.columns[name][self.rows]

    def part(self, places: Mask | Rows | slice) -> "Chosen":
        return replace(self, rows=self.rows[places])

    @property
    def failed_runs(self) -> list[Run]:
        """Those that have failures, each with only those measurements."""
        return [self.ledger.failures[key] for key in self["key"][self["failed"]].tolist()]

    @property
    def outcomes(self) -> list[Outcome]:
        return [entry.outcome for entry in self["entry"]]

    def values_of(self, name: str) -> list[Any]:
        """Return the distinct values of a label."""
        return [self.ledger.codes.values[code] for code in np.flatnonzero(np.bincount(self[name]))]

    def places_by(self, name: str) -> dict[Any, Rows]:
        """Return the places of the runs that have each value of a label, or each `stage_id`."""
        order = np.argsort(self[name], kind="stable")
        codes, starts = np.unique(self[name][order], return_index=True)
        groups = zip(codes.tolist(), np.split(order, starts)[1:], strict=True)
        return {self.ledger.codes.values[code]: places for code, places in groups}

    def by(self, name: str) -> dict[Any, "Chosen"]:
        return {value: self.part(places) for value, places in self.places_by(name).items()}

    @cached_property
    def stages(self) -> dict[StageId, "Chosen"]:
        """The production runs, by their board's product and their stage."""
        return {stage: runs for stage, runs in self.by("stage_id").items() if stage}

    def sample(self) -> "Chosen":
        """Return the first run of each board of one stage, which is what `stats` describes."""
        if (is_first := self["is_first"]).any():
            return self.part(is_first)
        outcomes = self.outcomes
        firsts = {run.run_id for run in tally(outcomes, outcomes).firsts}
        return self.part(np.array([run.run_id in firsts for run in outcomes], np.bool_))

    def history(self) -> list[Outcome]:
        """Return every run of these runs' boards."""
        if not len(self):
            return []
        is_theirs = np.isin(self.ledger.columns["board"], self["board"])
        return replace(self, rows=np.flatnonzero(is_theirs & ~self.hidden)).outcomes

    def count(self) -> Count:
        unusual = self.part(self["pattern"] == _UNUSUAL)
        total = Count.of(tally(unusual.outcomes, unusual.history()))
        for count, boards in self._alike():
            total = total.plus(count, len(boards))
        return total

    def with_no_verdict(self) -> list[Standing]:
        """Return the boards that are in neither yield, the last to be started first."""
        boards = [board for count, alike in self._alike() if count.no_verdict for board in alike]
        own = self.part(np.isin(self["board"], boards) | (self["pattern"] == _UNUSUAL))
        history = own.history()
        waiting = set(tally(own.outcomes, history).no_verdict)
        return [each for each in reversed(standings(history)) if each.board in waiting]

    def _alike(self) -> Iterator[tuple[Count, Rows]]:
        """Yield each set of boards that count alike, with what one of them counts for."""
        usual = self.part(self["pattern"] != _UNUSUAL)
        boards, firsts, places = np.unique(usual["board"], return_index=True, return_inverse=True)
        chosen = np.bincount(places, usual["bit"]).astype(np.int64)
        hidden = self.hidden_bits[boards].astype(np.int64)
        patterns = usual["pattern"][firsts]
        kinds = (patterns << _RUN_BITS | hidden) << _RUN_BITS | chosen
        for one in np.unique(kinds, return_index=True)[1]:
            pattern = self.ledger.codes.values[patterns[one]]
            yield _count(pattern, int(chosen[one]), int(hidden[one])), boards[kinds == kinds[one]]


class LedgerKeeper:
    """Keeps a store's ledger up to date, by reading again only the boards that have changed."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._kept: tuple[stored.Contents, Ledger] | None = None

    def current(self) -> Ledger:
        with self._lock:
            # Read first, so that whatever is stored meanwhile is seen as a change next time.
            contents = stored.read_contents(self._store)
            if self._kept is None:
                self._kept = contents, self._read_all()
            elif self._kept[0] != contents:
                self._kept = contents, self._updated(*self._kept, contents)
            return self._kept[1]

    def _read_all(self) -> Ledger:
        return self._read((), Numbering(), {})

    def _read(
        self, serials: Sequence[str], codes: Numbering, failures: Mapping[int, Run]
    ) -> Ledger:
        entries = stored.read_entries(self._store, serials)
        failed = [each.key for each in entries if each.outcome.has_failures]
        failures = {**failures, **stored.read_failures(self._store, failed)}
        return Ledger(_columns(entries, codes), codes, failures)

    def _updated(self, before: stored.Contents, old: Ledger, now: stored.Contents) -> Ledger:
        # On a server, a run may be committed after one with a higher key.
        keys, known = stored.read_keys(self._store), set(old.columns["key"].tolist())
        unfinished = old.columns["key"][~old.columns["finished"]].tolist()
        changed = [*keys - known, *unfinished, *(run for _, run in now.notes - before.notes)]
        was_restored = known - keys or before.notes - now.notes
        if was_restored or not known or len(changed) > _MOST_CHANGES:
            return self._read_all()
        # A correction moves a run from one board to another.
        corrected = old.columns["entry"][np.isin(old.columns["key"], changed)]
        serials = stored.serials_of(self._store, changed) | {e.outcome.serial for e in corrected}
        if not serials:
            return old
        new = self._read(list(serials), old.codes, old.failures)
        boards = [old.codes.of((serial, virtual)) for serial in serials for virtual in (0, 1)]
        is_stale = np.isin(old.columns["board"], boards)
        is_stale |= np.isin(old.columns["key"], new.columns["key"])
        joined = {
            name: np.concatenate([column[~is_stale], new.columns[name]])
            for name, column in old.columns.items()
        }
        order = np.lexsort(joined["order"].T[::-1])
        return replace(new, columns={name: column[order] for name, column in joined.items()})


def _columns(entries: Sequence[Entry], codes: Numbering) -> dict[str, NDArray[Any]]:
    outcomes = [entry.outcome for entry in entries]
    boards = [codes.of((run.serial, run.virtual)) for run in outcomes]
    rows_by_board = defaultdict(list)
    for row, board in enumerate(boards):
        rows_by_board[board].append(row)
    in_history: list[Any] = [None] * len(entries)
    for rows in rows_by_board.values():
        history = [outcomes[row] for row in rows]
        pattern = _pattern(history)
        is_usual = len(rows) <= _RUN_BITS and not any(run.retests for run in history)
        code = codes.of(pattern) if is_usual else _UNUSUAL
        for place, (stage, is_first) in enumerate(_roles(pattern)):
            in_history[rows[place]] = code, 1 << place % _RUN_BITS, codes.of(stage), is_first
    patterns, bits, stage_ids, are_first = np.array(in_history, np.int64).reshape(-1, 4).T.copy()
    columns = {
        "entry": np.fromiter(entries, object),
        "key": np.array([entry.key for entry in entries], np.int64),
        "order": np.array([entry.order for entry in entries], float),
        "started_s": np.array([entry.started_at.timestamp() for entry in entries], float),
        "finished": np.array([run.verdict is not None for run in outcomes], np.bool_),
        "virtual": np.array([run.virtual for run in outcomes], np.bool_),
        "failed": np.array([run.has_failures for run in outcomes], np.bool_),
        "board": np.array(boards, np.int64),
        "pattern": patterns,
        "bit": bits,
        "stage_id": stage_ids,
        "is_first": are_first.astype(np.bool_),
    }
    for name in LABELS:
        owners = entries if name in Entry._fields else outcomes
        columns[name] = np.array([codes.of(getattr(each, name)) for each in owners], np.int64)
    return columns


def _pattern(history: Sequence[Outcome]) -> Pattern:
    """Return a history with no names. Unique IDs are numbered, to show which runs read the same."""
    uids = [None, *(run.uid for run in history)]
    return tuple(
        (
            *(run.purpose, run.verdict, None, run.product, run.stage, run.virtual),
            *(uids.index(run.uid), run.has_failures, run.caveat),
        )
        for run in history
    )


def _example(pattern: Pattern) -> list[Outcome]:
    return [Outcome(str(place), "", *run) for place, run in enumerate(pattern)]


@lru_cache(maxsize=10_000)
def _roles(pattern: Pattern) -> list[tuple[StageId | None, bool]]:
    """Return each run's stage, and whether it gave its board's first verdict there."""
    history = _example(pattern)
    stages = {run.run_id: stage for stage, runs in by_stage(history).items() for run in runs}
    firsts = {run.run_id for board in standings(history) for run in board.firsts}
    return [(stages.get(run.run_id), run.run_id in firsts) for run in history]


@lru_cache(maxsize=10_000)
def _count(pattern: Pattern, chosen_bits: int, hidden_bits: int) -> Count:
    runs = list(enumerate(_example(pattern)))
    chosen = [run for place, run in runs if chosen_bits >> place & 1]
    return Count.of(tally(chosen, [run for place, run in runs if not hidden_bits >> place & 1]))
