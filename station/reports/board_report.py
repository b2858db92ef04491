"""The report of one board: a one-page certificate, then its history and its measurements."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from station.history import shipping
from station.reports import standing_text, wording
from station.reports.board_plots import channel_images
from station.reports.board_record import BoardRecord, read_board_record
from station.reports.failure_summary import ChannelSummary, summarise_channels
from station.reports.measurement_table import Table, key_figures, measurement_tables
from station.reports.pages import render
from station.reports.warning_summary import summarise_warnings
from station.runs import Document, Run, Verdict
from station.store import Selection, Store

_OPEN_IMAGES = 3


@dataclass(frozen=True)
class RunSection:
    run: Run
    files: dict[str, Document]
    warnings: list[str]
    findings: list[ChannelSummary]
    tables: list[Table]
    images: dict[str, str]

    @property
    def open_images(self) -> list[str]:
        """The channels whose curves show, and print, without a click."""
        suspects = [each.channel for each in self.findings if each.channel in self.images]
        return suspects[:_OPEN_IMAGES] or list(self.images)[:1]


def board_report(store: Store, selection: Selection) -> str:
    """Return one self-contained HTML page on the selection's one serial number.

    With `virtual` None, the page is of the real board if there is one. `stage`, `site`, `since`
    and `until` choose runs, but never hide a stage that the board does not pass at present.
    Raise `InputError` if no run matches.
    """
    (serial,) = selection.serials
    record = read_board_record(store, selection)
    sections = [_section(store, run) for run in record.detailed]
    return render(
        "board.html",
        title=f"Board {serial}",
        serial=serial,
        virtual=wording.virtual_notice(record.history or record.moved_away),
        record=record,
        cautions=[
            *_standing_cautions(record),
            *_choice_cautions(record, selection),
            *_identity_cautions(record, serial),
        ],
        sections=sections,
        key_figures=key_figures(record.detailed),
        instruments=_by_role(pair for run in record.detailed for pair in run.instruments.items()),
        files=_by_role(
            (role.split()[0], f"{file.name} [{file.sha256[:8]}]")
            for section in sections
            for role, file in section.files.items()
        ),
    )


def _section(store: Store, run: Run) -> RunSection:
    return RunSection(
        run,
        {role: store.document(sha256) for role, sha256 in run.documents.items()},
        summarise_warnings(run.warnings),
        summarise_channels(run),
        measurement_tables(run),
        channel_images(store, run),
    )


def _by_role(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """List once an instrument or a file that several stages share."""
    found: dict[str, list[str]] = {}
    for role, name in dict.fromkeys(pairs):
        found.setdefault(role, []).append(name)
    return found


def _standing_cautions(record: BoardRecord) -> Iterator[str]:
    """Say why a board may not ship where its table cannot, and what stands behind a pass."""
    for board in record.boards:
        is_plain = board.present.verdict and not any(
            state.unjudged for state in board.present.states.values()
        )
        if not is_plain:
            yield f"Not to be shipped: it {', and '.join(shipping.reasons(board.present))}."
        yield from shipping.remarks(board.present)
    for run in record.history:
        if run.purpose == "void":
            yield f"Run {run.run_id[:8]} ({run.verdict}) was declared void, and does not count."


def _choice_cautions(record: BoardRecord, selection: Selection) -> Iterator[str]:
    """Say what the report leaves out."""
    choices = {
        "stage": selection.stage,
        "site": selection.site,
        "from": selection.since and wording.when(selection.since),
        "before": selection.until and wording.when(selection.until),
    }
    if chosen := ", ".join(f"{word} {value}" for word, value in choices.items() if value):
        yield f"Only some of this board's runs were chosen: {chosen}."
        for board in record.boards:
            name = standing_text.board_name(board.present.board)
            text = f"By all its runs, {name} is {standing_text.standing_text(board.present)}."
            if board.present.verdict != Verdict.PASS:
                text += " A stage that it does not pass is shown whatever is chosen."
            yield text
    for other in record.others:
        kind = "a virtual board" if other.board.virtual else "a real board"
        product = f"product {other.board.product}" if other.board.product else "no named product"
        yield (
            f"Not in this report: as {kind} of {product}, this serial number is "
            f"{standing_text.standing_text(other)}."
        )
    if not record.boards:
        for run in record.detailed:
            yield f"This is a {run.purpose} run, not a production verdict."


def _identity_cautions(record: BoardRecord, serial: str) -> Iterator[str]:
    """Say what could mean that the runs are not all of one board, or not all that it had."""
    if len(record.boards) > 1:
        yield (
            f"This serial number was tested as {len(record.boards)} products, and is headed PASS "
            "only if it passes as each."
        )
    for board in record.boards:
        if len({each.run.uid for each in board.stages if each.run.uid}) > 1:
            yield "The stages read different unique IDs, so they may have tested different boards."
    if moved := record.moved_away:
        serials = ", ".join(dict.fromkeys(run.serial for run in moved))
        failed = sum(1 for run in moved if run.failures)
        yield (
            f"A correction moved {wording.plural(len(moved), 'run')} from {serial} to {serials}"
            + (f", of which {failed} failed." if failed else ".")
        )
    for run in record.detailed:
        old = [note.old_value for note in run.notes if note.corrects == "serial"]
        if old and old[0] != serial:
            yield f"Run {run.run_id[:8]} was made as {old[0]}, and corrected to this serial number."
