"""Why boards failed, in sentences: what is wrong, when it began, and what goes with it."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from station.doubts import first_of
from station.history.yields import Yield
from station.quality.drops import could_show_a_stretch
from station.quality.factors import SuspectFactor
from station.quality.pareto import Bar
from station.quality.sites import SiteSummary, too_few_boards
from station.quality.stage_summary import Drop, StageSummary
from station.reports.lot_text import biased_channels, channels_text, percent, site_name, yield_text
from station.reports.wording import plural, quantity, when
from station.text import first_few

NO_YIELD = "No production run with a verdict, so there is no yield."
_KINDS = {"part": "Suspect part", "cause": "Likely cause", "measurement": "Failed measurement"}
_AMONG = {"all": "", "inside": " in that stretch", "outside": " outside that stretch"}
_MOST_NAMED = 3
# With fewer, even a lot with no failure leaves the line's yield in doubt by more than 10 points.
_BOARDS_TO_KNOW_YIELD = 36


def findings(stage: StageSummary) -> list[str]:
    """Return a headline, and then the evidence. The headline does not depend on the order."""
    whole = Yield.of(~stage.failed)
    if not whole.boards:
        return [NO_YIELD]
    lines = [*_alike_lines(stage), *_fault_lines(stage, whole), *_time_lines(stage, whole)]
    lines += map(_suspect_line, stage.suspects[: 2 * _MOST_NAMED])
    odd_sites = sorted((s for s in stage.sites if s.differs), key=lambda s: s.low_yield is None)
    lines += [line for site in odd_sites[:_MOST_NAMED] for line in _site_lines(site, stage)]
    if odd_sites[_MOST_NAMED:]:
        lines.append(f"In all, {len(odd_sites)} of the {len(stage.sites)} sites differ.")
    has_lead = stage.suspects or any(site.low_yield for site in stage.sites)
    if stage.drop and not (has_lead or any(map(_is_repeated_part, stage.faults))):
        lines.append(
            "No lot, station, site, instrument, software or configuration file lines up with it. "
            "Look at the boards' parts and assembly, and run the drift check on the bench."
        )
    if not stage.boards.firsts:
        lines.append("Every run here is a retest. The statistics use each board's earliest.")
    elif whole.boards < _BOARDS_TO_KNOW_YIELD and not stage.drop:
        low, high = stats.binomtest(whole.passed, whole.boards).proportion_ci(0.95)
        lines.append(
            f"Too few boards to tell the line's yield: it may be from {100 * low:.0f} to "
            f"{100 * high:.0f} %, at 95 % confidence."
        )
    return lines


def sites_alike(stage: StageSummary) -> str:
    """Return what can be said of several sites when none is named."""
    if len(stage.sites) < 2 or any(site.differs for site in stage.sites):
        return ""
    if too_few_boards(stage.sites, len(stage.statistics)):
        return "Too few boards to tell whether a site differs: it takes up to 20 at each."
    return "No site differs from the others."


def _is_repeated_part(fault: Bar) -> bool:
    return fault.kind == "part" and fault.boards > 1


def _fault_text(fault: Bar, stage: StageSummary) -> str:
    return f"{fault.detail or fault.name} ({channels_text(fault, stage.channels)})"


def _alike_lines(stage: StageSummary) -> Iterator[str]:
    if warned := [run.serial for run in stage.sample if first_of(run.warnings, "alike-failures")]:
        yield (
            f"Board after board failed in the same way on all or most channels, as noticed at "
            f"{first_few(warned)}. Suspect a new reel of parts or the bench, before the boards. If "
            "a known-good board passes and their parts are right, add them with `station relearn`."
        )


def _fault_lines(stage: StageSummary, whole: Yield) -> Iterator[str]:
    tested = plural(whole.boards, "board")
    if not whole.failed:
        unknown = len(stage.boards.no_verdict)
        beside = f", but {unknown} more got no verdict" if unknown else ""
        yield f"No failure on the first run of {tested}{beside}."
    elif not stage.faults:
        yield f"{whole.failed} of {tested} failed."
    for rank, fault in enumerate(stage.faults[:_MOST_NAMED]):
        among = tested
        if fault.boards < whole.failed:
            among = f"the {whole.failed} boards that failed"
        yield f"{_KINDS[fault.kind]}: {_fault_text(fault, stage)}, on {fault.boards} of {among}."
        if _is_repeated_part(fault) and rank == 0:
            yield "Check that part on a failed board, and the reel that it came from."


def _time_lines(stage: StageSummary, whole: Yield) -> Iterator[str]:
    if stage.drop:
        yield from _drop_lines(stage, stage.drop)
    elif whole.failed > 1 and not whole.passed:
        yield "Every board failed. Test a known-good one, to rule out the bench and the limits."
    elif whole.failed > 1 and could_show_a_stretch(stage.failed):
        yield "The failures have no clear onset."
    elif whole.failed > 1:
        yield "Too few boards failed, or were tested, to tell whether the failures have an onset."


def _drop_lines(stage: StageSummary, drop: Drop) -> Iterator[str]:
    def board(place: int) -> str:
        run = stage.sample[place]
        return f"board {place + 1} ({run.serial}, {when(run.started_at)} UTC)"

    start, stop = drop.stretch.start, drop.stretch.stop
    last_failure = int(np.flatnonzero(stage.failed[:stop])[-1])
    since = len(stage.sample) - 1 - last_failure
    if drop.recovered:
        end = f"It recovered after {board(last_failure)}."
    elif since:
        end = (
            f"Too few boards to tell whether it has recovered: {since} tested since "
            f"{board(last_failure)}."
        )
    else:
        end = "The last board tested still failed."
    good, bad = percent(drop.outside), percent(drop.inside)
    if start:
        yield f"Yield fell from {good} to {bad} at {board(start)}. {end}"
    else:
        yield f"Yield was {bad} at first, and {good} later. {end}"

    def inside(fault: Bar) -> int:
        return sum(start <= place < stop for place in fault.places)

    def growth(fault: Bar) -> float:
        outside = fault.boards - inside(fault)
        return inside(fault) / drop.inside.boards - outside / drop.outside.boards

    if len(stage.faults) > 1:
        grown = max(stage.faults, key=growth)
        yield (
            f"What grew most: {_fault_text(grown, stage)}, on {inside(grown)} of those "
            f"{drop.inside.boards} boards, against {grown.boards - inside(grown)} of the other "
            f"{drop.outside.boards}."
        )


def _suspect_line(suspect: SuspectFactor, name: str = "") -> str:
    return (
        f"Failures{_AMONG[suspect.among]} go with {name or f'{suspect.factor} {suspect.value}'}: "
        f"yield {yield_text(suspect.affected)}, against {yield_text(suspect.others)} for the rest."
    )


def _site_lines(site: SiteSummary, stage: StageSummary) -> Iterator[str]:
    name = site_name(site, stage)
    if site.low_yield:
        yield _suspect_line(site.low_yield, name)
    if site.biases:
        clearest = site.biases[0]
        column, by_name = clearest.column, biased_channels(site)
        (measurement, channels), *others = by_name.items()
        is_on_all = len(stage.channels) > 1 and set(channels) == stage.channels
        where = "all channels" if is_on_all else ", ".join(channels)
        bias = clearest.mean - clearest.others_mean
        rest = "the other site" if len(stage.sites) == 2 else "the others"
        more = f" It also differs in {plural(len(others), 'other measurement')}." if others else ""
        yield (
            f"{name[0].upper()}{name[1:]} differs in {measurement} ({where}): the mean of "
            f"{column.channel} is {quantity(abs(bias), column.unit, 3)} "
            f"{'above' if bias > 0 else 'below'} the "
            f"{quantity(clearest.others_mean, column.unit)} of {rest}.{more}"
        )
