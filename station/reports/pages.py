"""Filling the templates. A page has no script, and loads nothing."""

from datetime import UTC, datetime
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from station import __version__
from station.reports import lot_text, standing_text, wording


def templates_of(package: str) -> Environment:
    """Return the package's `templates` folder, in which every value is escaped."""
    return Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


_TEMPLATES = templates_of("station.reports")
_TEMPLATES.filters["natural_sort"] = partial(sorted, key=wording.natural_order)
_TEMPLATES.globals.update(
    lot_text=lot_text, standing_text=standing_text, wording=wording, version=__version__
)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(made_at=datetime.now(UTC), **values)
