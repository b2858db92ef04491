"""The options that choose stored runs, declared once for every command."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

from typer import Option

from station.cli import options
from station.errors import InputError

if TYPE_CHECKING:
    from station.store import Selection


@dataclass(frozen=True)
class RunFilter:
    """Each field is an option of the commands that take a `RunFilter`."""

    serial: options.Serials = None
    lot: options.Lot = None
    since: options.Since = None
    until: options.Until = None
    product: Annotated[
        str | None, Option(metavar="NAME", help="Only the runs of this product.")
    ] = None
    stage: Annotated[str | None, Option(metavar="NAME", help="Only the runs of this stage.")] = None
    site: Annotated[int | None, Option(metavar="N", min=1, help="Only the runs of this site.")] = (
        None
    )
    virtual: Annotated[
        bool,
        Option("--virtual", help="Take the virtual bench's runs, where there are real ones too."),
    ] = False

    def selection(self) -> "Selection":
        from station.store import Selection

        since = _instant("--since", self.since, days_later=0)
        until = _instant("--until", self.until, days_later=1)
        if since and until and since >= until:
            raise InputError(f"--since {self.since} is not before --until {self.until}. Swap them.")
        return Selection(
            serials=[text.strip() for text in self.serial or ()],
            lot=self.lot.strip() if self.lot else None,
            since=since,
            until=until,
            product=self.product.strip() if self.product else None,
            stage=self.stage.strip() if self.stage else None,
            site=self.site,
            virtual=self.virtual or None,
        )


def _instant(option: str, text: str | None, days_later: int) -> datetime | None:
    """Return a time in UTC. A date alone stands for the whole of that day."""
    if text is None:
        return None
    try:
        try:
            instant = datetime.combine(date.fromisoformat(text), datetime.min.time(), UTC)
            return instant + timedelta(days=days_later)
        except ValueError:
            instant = datetime.fromisoformat(text)
            return instant.replace(tzinfo=instant.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{option} {text} is not a date. Write it as 2026-01-05 or 2026-01-05T08:00, "
            "which are in UTC, or as 2026-01-05T08:00+01:00."
        ) from None
