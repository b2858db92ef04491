"""The fixture's `[[actions]]` tables, and the modes that they make."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from station.config.board import Mode
from station.config.model import CommandText, Model, Name, Positive, Seconds, one_of, under_key

_MODE_FACTS = "units_per_v", "series_ohm"


class Action(Model):
    """Commands around each board, each channel that a step drives singly, or a step in a mode."""

    around: Literal["board", "channel", "mode"]
    mode: Name | None = None
    switch: str
    before: Annotated[list[CommandText], Field(min_length=1)]
    after: list[CommandText]
    confirm: dict[CommandText, bool | float | str] = Field(default_factory=dict)
    """Queries, and what each must answer once `before` is done."""
    targets: list[Annotated[CommandText, BeforeValidator(str)]] = Field(default_factory=list)
    """What `{target}` in a command stands for, for each channel in turn."""
    settle_s: Seconds = 0.0
    units_per_v: Positive | None = None
    series_ohm: Positive | None = None

    @property
    def is_for_board(self) -> bool:
        """Whether its commands go to the board. In other actions, "board" names a switch."""
        return self.around == "mode" and self.switch == "board"

    def command(self, template: str, channel: int | None) -> str:
        return template if channel is None else template.replace("{target}", self.targets[channel])

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        if self.around == "mode" and self.mode is None:
            raise ValueError("mode: this key is missing. Give the mode a name")
        if self.around != "mode" and (keys := self.model_fields_set & {"mode", *_MODE_FACTS}):
            raise ValueError(f'{min(keys)}: this key needs around = "mode". Change or remove it')
        if self.around != "board" and not self.after:
            undone = "connects all inputs again" if self.around == "channel" else "ends the mode"
            raise ValueError(f"after: add what {undone}")
        if self.is_for_board and self.confirm:
            raise ValueError("confirm: only an instrument is asked this. Remove it")
        return self


def check_actions(actions: Sequence[Action], instruments: Collection[str], channels: int) -> None:
    """Raise ValueError for an action that does not fit the rest of its fixture."""
    for number, action in enumerate(actions, 1):
        if not action.is_for_board:
            with under_key(f"actions[{number}].switch"):
                one_of(action.switch, instruments, "instrument called")
        wanted = channels if action.around == "channel" else 0
        uses_target = any("{target}" in command for command in action.before + action.after)
        if len(action.targets) != wanted or uses_target != bool(wanted):
            raise ValueError(
                f"actions[{number}].targets: a channel action needs {{target}} in a command "
                f"and one target for each of the {channels} channels. Other actions have neither"
            )
        if len(set(action.targets)) < wanted:
            raise ValueError(f"actions[{number}].targets: two channels have one target. Correct it")
        if action.mode:
            with under_key(f"actions[{number}]"):
                mode_of(actions[:number], action.mode)


def mode_of(actions: Sequence[Action], name: str) -> Mode:
    """Return what the actions of one mode say of it, or raise ValueError."""
    if not (own := [each for each in actions if each.mode == name]):
        known = sorted({each.mode for each in actions if each.mode})
        raise ValueError(
            f"the fixture has no mode '{name}'. Add [[actions]] with around = \"mode\" and that "
            f"mode{f', or use one of {known}' if known else ''}"
        )
    facts = {}
    for key in _MODE_FACTS:
        if len(values := {getattr(each, key) for each in own} - {None}) > 1:
            raise ValueError(f"{key}: the actions of the mode '{name}' disagree. Give it once")
        facts[key] = next(iter(values), None)
    return Mode(name, **facts)
