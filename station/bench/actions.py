"""Perform the fixture's actions, and undo them however a test ends."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from time import perf_counter
from typing import NamedTuple

from drivers.commands import Command
from station.bench.lockstep import Turn
from station.bench.rack import Rack, Site
from station.bench.recovery import LinkRecovery
from station.config.actions import Action
from station.config.fixture import Fixture
from station.doubts import Doubt, joined
from station.errors import StationError

OUTPUT_MAY_BE_ON = Doubt("The generator's output may be ON: switch it off by hand", "output-on")

_Choice = Callable[[Action], bool]


def for_site(command: str, site: Site) -> str:
    """Fill in `{site}`, by which a shared instrument is told which of its channels is meant."""
    return command.replace("{site}", str(site.number))


class _StartedAction(NamedTuple):
    action: Action
    channel: int | None


class ActionRunner:
    """Performs one site's actions for one run. `wait` is called with each settling time."""

    def __init__(
        self,
        fixture: Fixture,
        rack: Rack,
        site: Site,
        links: LinkRecovery,
        wait: Callable[[float], None],
    ) -> None:
        self._site = site
        self._fixture, self._rack, self._links, self._wait = fixture, rack, links, wait
        self._begun: list[_StartedAction] = []
        self._settled_at_s = 0.0
        self._is_board_reset = False
        self.changes = 0
        """How often an action has been begun or undone."""

    def begin_board(self) -> None:
        self._begin(lambda action: action.around == "board")
        # A relay that was left open, or a card that has restarted, would look like a dead channel.
        for each in self._every_action():
            if each.action.around != "board":
                self._undo_and_note(each)

    def reset_board(self) -> None:
        """Take the board out of any mode that a crash left it in, before its first use."""
        if not self._is_board_reset:
            self._is_board_reset = True
            for action in self._fixture.actions:
                if action.is_for_board:
                    self._undo_and_note(_StartedAction(action, None))

    def wait_until_settled(self) -> None:
        """Wait for what is left of the settling time of the actions that were last undone."""
        if (left_s := self._settled_at_s - perf_counter()) > 0:
            self._wait(left_s)

    def driving_only(self, channel: int) -> AbstractContextManager[None]:
        return self._during(lambda action: action.around == "channel", channel)

    def in_mode(self, name: str) -> AbstractContextManager[None]:
        return self._during(lambda action: action.mode == name)

    @contextmanager
    def _during(self, is_chosen: _Choice, channel: int | None = None) -> Iterator[None]:
        depth = len(self._begun)
        self._begin(is_chosen, channel)
        yield
        # After a fault, `make_safe` undoes them, once the output is off.
        while len(self._begun) > depth:
            self._undo_last()

    @property
    def driven_alone(self) -> int | None:
        """The only input that is connected, or None if all are."""
        return next((each.channel for each in self._begun if each.channel is not None), None)

    @property
    def is_in_mode(self) -> bool:
        return any(each.action.mode for each in self._begun)

    def end_step(self) -> None:
        """Undo what a step that ended early had begun."""
        while self._begun and self._begun[-1].action.around != "board":
            self._undo_last()

    def _undo_last(self) -> None:
        self._undo_and_note(self._begun[-1])
        self._begun.pop()

    def make_safe(self, *, undo_all: bool = False) -> list[str]:
        """Switch the output off and undo the actions, whatever fails. Return what did fail.

        `undo_all` is for a bench in an unknown state, as after a power cut.
        """
        self._links.lift_restrictions()
        rack = self._rack
        output_off = partial(
            self._links.in_turn, rack.generator, Turn.VERIFY, "off", rack.output_off
        )
        tasks: list[tuple[Callable[[], None], str]] = [(output_off, OUTPUT_MAY_BE_ON)]
        tasks += [
            (partial(self._undo, each), _cure(each.action))
            for each in reversed(self._every_action() if undo_all else self._begun)
        ]
        problems: dict[str, str] = {}
        for task, warning in tasks:
            try:
                if warning not in problems:
                    task()
            # Even a fault in another package's driver must not stop the rest.
            except Exception as error:
                problems[warning] = joined([str(error), warning])
        self._begun.clear()
        return list(problems.values())

    def _every_action(self) -> list[_StartedAction]:
        """Return what it takes to undo every instrument's action, with nothing sent twice."""
        distinct: dict[tuple[str, ...], _StartedAction] = {}
        actions = [each for each in self._fixture.actions if not each.is_for_board]
        for action in sorted(actions, key=lambda action: action.around):
            for channel in range(len(action.targets)) if action.targets else [None]:
                commands = (action.command(each, channel) for each in action.after)
                distinct[action.switch, *commands] = _StartedAction(action, channel)
        return list(distinct.values())

    def _begin(self, is_chosen: _Choice, channel: int | None = None) -> None:
        turn = Turn.ACTION
        for action in filter(is_chosen, self._fixture.actions):
            self._begun.append(begun := _StartedAction(action, channel))
            self._perform(turn, begun, action.before, action.confirm)
            self._wait(action.settle_s)
            if not action.is_for_board and self._site.instruments[action.switch].is_shared:
                turn = Turn.FURTHER_ACTION

    def _undo_and_note(self, begun: _StartedAction) -> None:
        self._undo(begun)
        self._settled_at_s = max(self._settled_at_s, perf_counter() + begun.action.settle_s)

    def _undo(self, begun: _StartedAction) -> None:
        self._perform(Turn.UNDO_ACTION, begun, begun.action.after, {})

    def _perform(
        self,
        turn: Turn,
        begun: _StartedAction,
        commands: list[str],
        confirm: dict[str, bool | float | str],
    ) -> None:
        def fill(template: str) -> str:
            return for_site(begun.action.command(template, begun.channel), self._site)

        self.changes += 1
        if begun.action.is_for_board:
            self._tell_board(list(map(fill, commands)))
            return
        connection = self._site.instruments[begun.action.switch]
        sent, queries = list(map(fill, commands)), {fill(q): each for q, each in confirm.items()}

        def attempt() -> None:
            with self._links.using(connection) as instrument:
                instrument.perform(sent, queries)

        key = (*sent, *queries)
        self._links.retrying(lambda: self._links.in_turn(connection, turn, key, attempt))

    def _tell_board(self, texts: list[str]) -> None:
        for command in map(Command, texts):
            reply = self._links.send(self._site.daq, command, repeatable=True)
            if problem := reply.problem(command):
                raise StationError(
                    f"the board refused {command.text!r}: {problem}. Check its firmware, and the "
                    "mode's action in the fixture"
                )


def _cure(action: Action) -> str:
    if action.is_for_board:
        return f"The board may still be in the mode '{action.mode}': switch it off and on"
    return f"Check the {action.switch} switch by hand"
