"""Filling the templates. A page has no script, and loads nothing."""

from datetime import UTC, datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from station import __version__
from station.reports import lot_text, standing_text, wording

_TEMPLATES = Environment(
    loader=PackageLoader("station.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(
    lot_text=lot_text, standing_text=standing_text, wording=wording, version=__version__
)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(made_at=datetime.now(UTC), **values)
