"""`limits`: proposing limits from stored runs."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from station.cli import options
from station.cli.output import show, show_json, show_sections
from station.cli.run_filter import RunFilter
from station.cli.verdicts import show_virtual_notice
from station.errors import InputError
from station.files import write_text
from station.reports.wording import plural

if TYPE_CHECKING:
    from station.learning.limits import ProposedLimits
    from station.learning.limits.for_sequence import SequenceLimits


def limits(
    sequence: options.SequenceFile,
    out: options.Out,
    db: options.Db = options.DEFAULT_DB,
    lot: options.Lot = None,
    serial: options.Serials = None,
    since: options.Since = None,
    until: options.Until = None,
    false_reject_pct: options.BoardFalseRejects = options.DEFAULT_FALSE_REJECT_PCT,
    json: options.Json = False,
) -> None:
    """Propose a sequence's limits from the stored runs of about 30 good boards.

    Test them first with `station run --golden`, which needs no limits file.

    \b
    Example:
      station limits sequences/production.toml --lot GOLDEN --out limits/proposed.toml
    """
    from station.config.model import read_document
    from station.learning.limits.for_sequence import limits_for_sequence
    from station.store import Store

    if os.path.lexists(out) or os.path.lexists(os.path.realpath(out)):
        raise InputError(f"{out} exists, and `limits` overwrites nothing. Give a new name.")
    document = read_document(sequence)
    selection = RunFilter(serial, lot, since, until).selection()
    with Store(db) as store:
        found = limits_for_sequence(store, selection, document, out, false_reject_pct / 100)
    write_text(out, found.proposal.text)
    if json:
        show_json({"file": str(out), "false_reject_pct": false_reject_pct} | _as_json(found))
        return
    _show_summary(found, false_reject_pct)
    _show_next_step(found, sequence, out)


def _show_summary(found: SequenceLimits, false_reject_pct: float) -> None:
    proposal = found.proposal
    show_virtual_notice(found.runs)
    show(
        f"From {len(found.runs)} boards: {plural(len(proposal.limits), 'limit')}, for a "
        f"false-reject rate of {false_reject_pct:g} % a board."
    )
    show_sections({"Set apart": found.apart.items(), "No limit": _unlimited(proposal)})
    for warning in proposal.warnings:
        show(f"warning: {warning}")


def _unlimited(proposal: ProposedLimits) -> list[tuple[str, str]]:
    """Return each reason once, with its measurements and their steps. A sweep is one step."""
    by_reason: dict[str, list[tuple[str, str]]] = {}
    for step, name, why in proposal.unlimited:
        by_reason.setdefault(why, []).append((name, step.partition("@")[0]))
    lines = []
    for why, places in by_reason.items():
        names, steps = (", ".join(dict.fromkeys(each)) for each in zip(*places, strict=True))
        lines.append((f"{names} ({steps})", why))
    return lines


def _show_next_step(found: SequenceLimits, sequence: Path, out: Path) -> None:
    has_stars = any(each.from_data_sheet for each in found.proposal.limits)
    stars = " Replace the limits marked * with the data sheet's." if has_stars else ""
    show(f"Wrote {out}.{stars}")
    command = f"  station run {sequence} --fixture {found.fixture_name} --serial SN1"
    if not found.named_file:
        show(f"\nName it as `limits` in the sequence, or try it with:\n{command} --limits {out}")
    elif out.resolve() == found.named_file.resolve():
        show(f"\nTest a board with:\n{command}")
    else:
        show(f"\nThe sequence still names {found.named_file}. Try the new limits with:")
        show(f"{command} --limits {out}")


def _as_json(found: SequenceLimits) -> dict[str, Any]:
    return {
        "virtual": found.runs[0].virtual,
        "boards": [run.serial for run in found.runs],
        "set_apart": found.apart,
        "limits": [
            {key: getattr(each, key) for key in ("step", "name", "unit", "channels")}
            | each.limit.model_dump(include={"low", "high", "equals"})
            | {"basis": each.basis, "from_data_sheet": each.from_data_sheet}
            for each in found.proposal.limits
        ],
        "unlimited": [
            {"step": step, "name": name, "why": why} for step, name, why in found.proposal.unlimited
        ],
        "warnings": found.proposal.warnings,
    }
