"""The options that choose stored runs, declared once for every command."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from station.cli import options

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
        from station.store.selection import Selection, time_span

        since, until = time_span(self.since, self.until, ("--since", "--until"))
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
