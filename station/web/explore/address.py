"""A page's address, which holds the filter and all else that the page shows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlencode

from station.errors import InputError
from station.history.ledger import LABELS, Chosen
from station.reports.wording import natural_order
from station.store.selection import Selection, time_span

ROOT = "/explore"
FILTER = (*LABELS, "since", "until", "virtual")
_RECENT_DAYS = (7, 30, 90)


@dataclass(frozen=True)
class Address:
    view: str
    query: Mapping[str, str]

    def __getitem__(self, name: str) -> str:
        return self.query.get(name, "").strip()

    def here(self, /, **changes: object) -> str:
        """Return a link to this view with some values changed. None takes one away."""
        return link(self.view, **{**self.query, **changes})

    def to(self, view: str, /, **values: object) -> str:
        """Return a link to another view under the same filter."""
        return link(view, **{name: self[name] for name in FILTER} | values)

    def others(self, *names: str) -> dict[str, str]:
        """Return what a form that asks for `names` must carry along."""
        return {name: value for name, value in self.query.items() if value and name not in names}

    def number(self, name: str) -> float | None:
        if not self[name]:
            return None
        try:
            number = float(self[name].replace("−", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"'{self[name]}' is not a number. Write {name} as -1.5 or 2e-6.")
        return number

    def whole_number(self, name: str) -> int | None:
        text = self[name]
        if text and not (text.isdecimal() and len(text) < 9):
            raise InputError(f"'{text}' is not a {name} number. Write one such as 2.")
        return int(text) if text else None

    def selection(self) -> Selection:
        since, until = time_span(self["since"] or None, self["until"] or None, ("From", "To"))
        return Selection(
            lot=self["lot"] or None,
            since=since,
            until=until,
            product=self["product"] or None,
            stage=self["stage"] or None,
            site=self.whole_number("site"),
            virtual={"True": True, "False": False}.get(self["virtual"]),
            station=self["station"] or None,
        )


def link(view: str, /, **values: object) -> str:
    path = view if view.startswith("/") else f"{ROOT}/{view}".rstrip("/")
    query = urlencode({name: value for name, value in values.items() if value not in (None, "")})
    return f"{path}?{query}" if query else path


def filter_bar(address: Address, chosen: Chosen) -> dict[str, Any]:
    """Return what each field can be, given the other fields."""
    asked, ledger, choices = address.selection(), chosen.ledger, {}
    for name in LABELS:
        any_value: dict[str, Any] = {name: None}
        values = ledger.choose(replace(asked, **any_value)).values_of(name)
        words = {*map(str, filter(None, values)), address[name]} - {""}
        choices[name] = sorted(words, key=natural_order, reverse=name == "lot")
    # The recent days end at the last run, so that they also serve an old database.
    times_s = ledger.choose(replace(asked, since=None, until=None))["started_s"]
    last = datetime.fromtimestamp(times_s[-1], UTC) if len(times_s) else datetime.now(UTC)
    other_kind = ledger.choose(replace(asked, virtual=not chosen.selection.virtual))
    return {
        "choices": choices,
        "recent": {days: f"{last - timedelta(days - 1):%Y-%m-%d}" for days in _RECENT_DAYS},
        "other_kind": len(other_kind),
        "is_filtered": any(address[name] for name in FILTER),
    }
