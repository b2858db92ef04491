"""The boards offered for a golden window, and whether they can support one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from pydantic import JsonValue
from scipy import special

from station.errors import InputError
from station.golden import FalseRejectRate, FixedBand, GoldenBoard, Width, Window, build_window
from station.golden.aliasing import (
    CURE,
    UNRESOLVED,
    edges_alias,
    too_few_resolved,
    unresolved_boards,
)
from station.golden.boards import gather, white_noise_rms, without_retests
from station.golden.repeats import repeated_frames
from station.population.reels import Tolerance, both_clusters
from station.text import first_few

# If more than this share of the boards stands apart, they are normal production, and a window
# without them would reject as large a share.
_MAX_APART_SHARE = 0.15
# A small lot may still lose two bad boards, which is the least that can hide each other.
_ALWAYS_DROPPABLE = 2
# Every simulated run is a good board, so only the farthest of them may be left out.
_MAX_APART_SHARE_SIMULATED = 0.01
# The chance that a sound window fails its own cross-validation.
_WRONG_REFUSAL = 1e-4
# The stated rate is an average. The worst window of table `spice` has about this many times it.
_WORST_RATE_FACTOR = 5
# Repeats get a warning if they are this many, and cost the lot this share of its boards. Fewer
# hardly narrow a window, and a pair may be chance.
_NOTABLE_RECORDS, _NOTABLE_SHARE = 3, 0.1


@dataclass
class Candidates:
    boards: list[GoldenBoard] = field(default_factory=list)
    source: dict[str, JsonValue] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    """The reason for each board that was rejected before the statistical screening."""
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    """Simulated runs are all different boards, and all good."""
    tolerance: Tolerance | None = None

    def window(
        self,
        width: Width,
        *,
        pool_channels: bool = False,
        groups: Sequence[Sequence[str]] | None = None,
        tested_channels: int | None = None,
    ) -> Window:
        """Build the window, or raise `InputError` if it would not do what it says.

        Lesser problems are added to `warnings`.
        """
        boards = self._resolved(without_retests(self.boards), width)
        if len(boards) > 1 and not self.simulated and not isinstance(width, FixedBand):
            self._refuse_repeats(boards)
        names = {board.name for board in boards}
        window = build_window(
            [board for board in self.boards if board.name in names],
            pool_channels=pool_channels,
            groups=groups,
            width=width,
            source=self.source | ({"aliased": True} if edges_alias(boards) else {}),
            tested_channels=tested_channels,
            tolerance=self.tolerance,
        )
        self._refuse_many_exclusions(window, len(boards))
        _refuse_disproved_rate(window)
        return window

    def _resolved(self, boards: list[GoldenBoard], width: Width) -> list[GoldenBoard]:
        """Return the boards to build from, without those whose edges were sampled too sparsely."""
        names = unresolved_boards(boards)
        if not names:
            return boards
        problem = f"in {len(names)} of the {len(boards)} records ({first_few(names)}) {UNRESOLVED}"
        if not isinstance(width, FalseRejectRate):
            self.warnings.append(f"{problem}, so good boards may fail. {CURE}")
            return boards
        if too_few_resolved(len(names), len(boards)):
            raise InputError(
                f"These records cannot support a window: {problem}. Their frames show where the "
                "samples fell more than they show the board, so no false-reject rate holds. "
                f"{CURE}."
            )
        self.warnings.append(f"{problem}, so they are left out. {CURE}")
        return [board for board in boards if board.name not in names]

    def _refuse_repeats(self, boards: list[GoldenBoard]) -> None:
        population = gather(boards)
        stated = [board.noise_rms for board in boards if board.noise_rms is not None]
        noise_rms = median(stated) if stated else white_noise_rms(population.frames)
        repeats = repeated_frames(population, noise_rms)
        group = [population.names[index] for index in repeats.largest_group]
        problem = (
            f"{len(group)} of the {len(boards)} records ({first_few(group)}) measure as one board"
        )
        if repeats.lacks_spread:
            others = ""
            if len(group) < len(boards):
                others = f", and all are worth only {repeats.worth_boards:.0f} different boards"
            raise InputError(
                f"The golden boards have no spread: {problem}{others}. Was a board left in the "
                "fixture? A window from them would reject good boards. Test a different board "
                "for each serial number, and build again."
            )
        is_large = len(group) >= max(_NOTABLE_RECORDS, _NOTABLE_SHARE * len(boards))
        if is_large and repeats.worth_boards < (1 - _NOTABLE_SHARE) * len(boards):
            self.warnings.append(f"{problem}. If it was left in the fixture, test them again")

    def _refuse_many_exclusions(self, window: Window, offered: int) -> None:
        bad = {each.board: each for each in window.excluded}
        allowed = max(_MAX_APART_SHARE * offered, _ALWAYS_DROPPABLE)
        if self.simulated:
            allowed = max(_MAX_APART_SHARE_SIMULATED * offered, 1)
        if len(bad) <= allowed:
            return
        reasons = first_few([f"{each.board}: {each.reason}" for each in bad.values()])
        if self.simulated:
            raise InputError(
                f"{len(bad)} of the {offered} runs stand apart from the others ({reasons}), and a "
                "window without them would reject good boards. Check that all runs are of one "
                "circuit that neither clips nor is near oscillation, and check the tolerances."
            )
        raise InputError(
            f"{len(bad)} of the {offered} boards stand apart from the others ({reasons}). "
            f"{both_clusters([*window.boards, *bad], bad)} If they "
            "are good, as from another batch, a window without them would reject their like: add "
            "more of them, or build a window for each batch. If they are bad, build again "
            "without their files, or choose the others with --serial."
        )


def _refuse_disproved_rate(window: Window) -> None:
    """Refuse a window that fails far more of its own boards than its stated rate allows."""
    held_out = window.cross_validation
    if not isinstance(window.width, FalseRejectRate) or held_out.rejected < 2:
        return
    rate = min(_WORST_RATE_FACTOR * window.width.rate, 1)
    if special.bdtrc(held_out.rejected - 1, held_out.boards, rate) < _WRONG_REFUSAL:
        raise InputError(
            f"A false-reject rate of {100 * window.width.rate:g} % does not hold for these "
            f"boards: {held_out.rejected} of {held_out.boards} fail a window built from the "
            "others. Look for boards of another batch or captured another way, or add boards."
        )
