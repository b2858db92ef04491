"""From the options that choose runs to a selection."""

from datetime import UTC, date, datetime, timedelta

from station.errors import InputError
from station.store import Selection


def selection_from(
    serials: list[str] | None,
    lot: str | None,
    since: str | None,
    until: str | None,
    *,
    product: str | None = None,
    stage: str | None = None,
    site: int | None = None,
    virtual: bool = False,
) -> Selection:
    selection = Selection(
        serials=[text.strip() for text in serials or ()],
        lot=lot.strip() if lot else None,
        since=_instant("--since", since, days_later=0),
        until=_instant("--until", until, days_later=1),
        product=product.strip() if product else None,
        stage=stage.strip() if stage else None,
        site=site,
        virtual=virtual or None,
    )
    if selection.since and selection.until and selection.since >= selection.until:
        raise InputError(f"--since {since} is not before --until {until}. Swap them.")
    return selection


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
