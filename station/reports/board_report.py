"""The page for one board."""

from collections import defaultdict
from datetime import datetime

from station.quality.standing import has_verdict
from station.reports import lot_text
from station.reports.board_plots import channel_images
from station.reports.pages import render
from station.reports.warning_summary import summarise_warnings
from station.runs import Measurement
from station.store import Selection, Store
from station.store.columns import nothing_matches

_LISTED_RUNS = 50


def board_report(
    store: Store, serial: str, *, since: datetime | None = None, until: datetime | None = None
) -> str:
    """Return one self-contained HTML page. Raise `InputError` if the board has no run."""
    selection = Selection(serials=[serial], since=since, until=until)
    history = list(store.runs(selection, measurements=False))
    if not history:
        raise nothing_matches(store)
    deciding = (
        [each for each in history if has_verdict(each) and each.purpose == "production"]
        or list(filter(has_verdict, history))
        or history
    )[-1]
    listed = [each.run_id for each in (deciding, *history[-_LISTED_RUNS:])]
    runs = {each.run_id: each for each in store.runs(Selection(run_ids=listed))}
    run = runs[deciding.run_id]
    by_channel: defaultdict[str, list[Measurement]] = defaultdict(list)
    for each in run.measurements:
        by_channel[each.channel].append(each)
    return render(
        "board.html",
        title=f"Board {serial}",
        virtual=lot_text.virtual_notice([run] if run.virtual else history),
        dates=lot_text.scope(Selection(since=since, until=until)) if since or until else "",
        run=run,
        warnings=summarise_warnings(run.warnings),
        later=history[history.index(deciding) + 1 :],
        history=list(runs.values()),
        unlisted=len(history) - len(runs),
        files={role: store.document(sha256) for role, sha256 in run.documents.items()},
        by_channel=by_channel,
        images=channel_images(store, run),
    )
