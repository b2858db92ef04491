"""The state that the page shows. It is replaced whole, so no thread sees half of a change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

from station.doubts import first_of, kind_of
from station.history.shipping import Fitness
from station.runs import NOT_TESTED, Run, Verdict
from station.web.choices import Choice
from station.web.shift import Shift

Sound = Literal["pass", "fail", "attention"]


@dataclass(frozen=True)
class Tile:
    """One site."""

    site: int
    state: str = "READY"
    """READY, EMPTY, LOADED, TESTING, a verdict, NOT TESTED, or HOLD if a pass may not ship."""
    serial: str = ""
    run: Run | None = None
    fitness: Fitness | None = None
    problem: str = ""
    waveforms: tuple[tuple[str, str], ...] = ()
    """The step and channel of each pulse that failed."""
    earlier: tuple[Run, ...] = ()
    """This board's runs before this one, the latest first."""
    skipped: tuple[str, ...] = ()
    """Warnings of what could not be read for this tile."""
    may_be_gone: bool = False
    """Whether another board may have taken this one's place, so that no PASS may be shown."""

    def judged(self, run: Run, fitness: Fitness) -> Self:
        tile = replace(self, run=run, fitness=fitness)
        if run.was_refused:
            reason = str(run.error).removeprefix(NOT_TESTED)
            return replace(tile, state="NOT TESTED", problem=reason)
        if run.verdict == Verdict.PASS:
            doubt = first_of(run.warnings, "same-board") if fitness.needs_confirmation else ""
            return replace(tile, state=str(fitness.standing), problem=doubt or fitness.notice)
        return replace(tile, state=str(run.verdict), problem=run.error or "")

    @property
    def is_waiting(self) -> bool:
        """Whether this site is done with, in a round that is being loaded."""
        return self.state in ("LOADED", "EMPTY")


@dataclass(frozen=True)
class Untested:
    """Something that was scanned, and started no test."""

    text: str
    reason: str
    field: str = ""
    """The field that it came in or may be meant for, if that is not the one for serial numbers."""
    last_site: int | None = None
    """The site that this board was tested in, where it may still be."""
    is_placeable: bool = False
    """Whether the operator may say that it is a board, and in which site."""


@dataclass(frozen=True)
class Prompt:
    text: str
    is_question: bool
    key: str
    """Ties an answer to this prompt, so that a late or repeated click cannot answer the next."""


@dataclass(frozen=True)
class Display:
    version: str
    shift: Shift
    choice: Choice
    tiles: tuple[Tile, ...] = ()
    scan: str = ""
    """Changes with every scan that the station has heard."""
    untested: Untested | None = None
    remark: str = ""
    step: str | None = None
    progress: str = ""
    is_aborting: bool = False
    prompt: Prompt | None = None
    sound: tuple[str, Sound] | None = None
    """A key, so that it is played once, and what it says."""
    changed_files: tuple[str, ...] = ()
    bench_problems: tuple[str, ...] = ()
    other_problems: tuple[str, ...] = ()

    @property
    def output_may_be_on(self) -> bool:
        return "output-on" in map(kind_of, self.bench_problems)

    @property
    def is_testing(self) -> bool:
        return any(tile.state == "TESTING" for tile in self.tiles)

    @property
    def loaded(self) -> list[Tile]:
        return [tile for tile in self.tiles if tile.state == "LOADED"]

    @property
    def unused_sites(self) -> frozenset[int]:
        """The skipped sites. The shift keeps them even while a smaller fixture is chosen."""
        sites = frozenset(self.choice.plan.fixture.site_numbers)
        return sites & self.shift.unused_sites if sites - self.shift.unused_sites else frozenset()

    @property
    def next_site(self) -> int | None:
        """The site that the next scan is for."""
        taken = self.unused_sites | {tile.site for tile in self.tiles if tile.is_waiting}
        return next((tile.site for tile in self.tiles if tile.site not in taken), None)

    @property
    def sites_offered(self) -> list[int]:
        """The sites that the operator may name for the scan in doubt."""
        if self.is_testing or not (self.untested and self.untested.is_placeable):
            return []
        return [site for site in (self.untested.last_site, self.next_site) if site]

    @property
    def is_blocked(self) -> bool:
        """Whether loading has stopped, since after a refused scan the next could be any site's."""
        return self.untested is not None and len(self.tiles) > 1

    def cleared(self) -> Self:
        sites = self.choice.plan.fixture.site_numbers
        return replace(self, tiles=tuple(map(Tile, sites)), untested=None, remark="")

    def without(self, is_gone: Callable[[Tile], bool]) -> Self:
        tiles = (Tile(tile.site) if is_gone(tile) else tile for tile in self.tiles)
        return replace(self, tiles=tuple(tiles))

    def with_tile(self, tile: Tile) -> Self:
        tiles = (tile if each.site == tile.site else each for each in self.tiles)
        return replace(self, tiles=tuple(tiles))

    def without_passes(self) -> Self:
        """Return the display for when the operator may have moved on to other boards."""
        tiles = (replace(tile, may_be_gone=tile.state != "LOADED") for tile in self.tiles)
        return replace(self, tiles=tuple(tiles))
