"""The files of a learning folder, and what lets a stopped learning go on."""

import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from station.config.fixture import Fixture
from station.errors import InputError
from station.files import write_text
from station.survey.facts import Survey
from station.text import read_text

SEQUENCE, LIMITS = Path("sequences/production.toml"), Path("limits/production.toml")
PAGE = Path("learning.html")
_PROGRESS = Path("learning.json")


def _new_lot() -> str:
    return f"LEARN-{datetime.now(UTC):%Y%m%d}-{uuid.uuid4().hex[:6]}"


@dataclass
class Timing:
    """The time that a board's test may take, and what trying it on the first board showed."""

    seconds: float | None = None
    """None for no bound, as in a learning that release 0.2.0 began."""
    trials: list[dict[str, tuple[float, float]]] = field(default_factory=list)
    """For each trial and step, the seconds of its signal, and those that it took."""
    outside_steps_s: float = 0.0
    idle: dict[str, str] = field(default_factory=dict)
    """By step, why it could judge nothing."""

    def step_s(self, name: str, signal_s: float) -> float:
        """Return a step's whole time, from the two trials whose signals were nearest in length."""
        # A busy computer only adds time, so the quickest trial of each length counts. The first
        # trial also loaded the analysis, so it counts only once there is another.
        tried = [trial[name] for trial in self.trials if name in trial and len(self.trials) > 1]
        quickest_s = dict(sorted(tried, reverse=True))
        if not (nearest := sorted(quickest_s, key=lambda each: abs(each - signal_s))[:2]):
            return signal_s
        (near_s, *others_s), taken_s = nearest, quickest_s[nearest[0]]
        # The time is taken to grow in proportion, until a second length shows its fixed part.
        pace = taken_s / near_s if near_s else 1
        for other_s in others_s:
            pace = min(pace, max((quickest_s[other_s] - taken_s) / (other_s - near_s), 1))
        # A step that ended early, as a histogram may, can take all its time on another board.
        return max(signal_s, taken_s + pace * (signal_s - near_s))


@dataclass
class Progress:
    """The runs themselves are in the database, under `lot`."""

    bench: dict[str, Any]
    survey: Survey
    set_aside: dict[str, str]
    """By serial number, why probing passed over a board."""
    product: str | None = None
    """None in a learning that release 0.2.0 began."""
    lot: str = field(default_factory=_new_lot)
    timing: Timing = field(default_factory=Timing)
    refused: list[str] = field(default_factory=list)
    """Boards that could not be learned from together. Each counts again once it is given again."""
    added: list[str] = field(default_factory=list)
    """The IDs of the runs that `relearn` has added to those of the lot."""

    def save(self, folder: Path) -> None:
        write_text(folder / _PROGRESS, TypeAdapter(Progress).dump_json(self, indent=1).decode())


def bench_of(fixture: Fixture) -> dict[str, Any]:
    """Return the parts of a fixture that a survey holds for. An address may change."""
    return {
        "board": fixture.board.model_dump(
            mode="json", exclude_unset=True, exclude={"tolerance_pct"}
        ),
        "safe_voltage_v": fixture.safe_voltage_v,
        "virtual": fixture.virtual is not None,
        "generator.meter": fixture.generator.meter,
    }


def read_progress(folder: Path, fixture: Fixture) -> Progress | None:
    if not (path := folder / _PROGRESS).exists():
        return None
    cure = "To start again, delete it or give another --out."
    try:
        progress = TypeAdapter(Progress).validate_json(read_text(path))
    except ValidationError:
        raise InputError(f"{path} is damaged, or is not from `station learn`. {cure}") from None
    now = bench_of(fixture)
    if changed := [key for key, then in progress.bench.items() if now.get(key) != then]:
        raise InputError(
            f"{path} is from a learning whose fixture had another {' and '.join(changed)}, so its "
            f"boards cannot be compared with new ones. To go on, put the fixture back. {cure}"
        )
    return progress


def forget_progress(folder: Path) -> None:
    """Have the next learning in this folder start afresh. The runs stay in the database."""
    (folder / _PROGRESS).unlink(missing_ok=True)


def window_file(step: str) -> Path:
    return LIMITS.with_name(f"{LIMITS.stem}{step.removeprefix('pulse')}.window.json")


def refuse_overwriting(folder: Path) -> None:
    if blocking := [each for each in (folder, *folder.parents) if each.is_file()]:
        raise InputError(f"{blocking[0]} is a file. Give --out a folder.")
    paths = [folder / SEQUENCE, folder / LIMITS, folder / PAGE]
    paths += sorted(folder.glob(window_file("*").as_posix()))
    if existing := [str(each) for each in paths if each.exists() or each.is_symlink()]:
        cure = "Give a new folder as --out."
        if (folder / _PROGRESS).exists():
            cure += " To add boards to this learning, move those files away and run it again."
        raise InputError(f"Learning would overwrite {', '.join(existing)}. {cure}")
