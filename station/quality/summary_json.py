"""A summary as `station stats --json` prints it. `docs/scripts.md` lists the keys."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

from station.history.standing import Tally
from station.quality.factors import SuspectFactor
from station.quality.pareto import Bar
from station.quality.sites import SiteSummary
from station.quality.stage_summary import StageSummary, Statistic, mean_times
from station.quality.summary import Summary
from station.runs import iso_time

Json = dict[str, Any]


def summary_json(summary: Summary, *, by_site: bool = False) -> Json:
    def rows(of: Callable[[StageSummary], Iterable[Json]]) -> list[Json]:
        return [stage.id._asdict() | row for stage in summary.stages for row in of(stage)]

    timing = mean_times(summary.runs)
    drops = rows(lambda stage: filter(None, [_drop(stage)]))
    return {
        "runs": len(summary.runs),
        "virtual": summary.runs[0].virtual,
        "virtual_left_out": summary.virtual_left_out,
        "left_out": summary.left_out,
        **_yields(summary.boards),
        "still_failing": [
            {key: getattr(each.run, key) for key in ("serial", "product", "stage", "run_id")}
            for each in summary.still_failing
        ],
        "stages": rows(lambda stage: [_stage(stage)]),
        "sites": rows(lambda stage: (_site(stage, site, by_site) for site in stage.sites)),
        "drop": drops[0] if drops else None,
        "suspects": rows(lambda stage: map(_suspect, stage.suspects)),
        "failures": rows(lambda stage: map(_bar, stage.failures)),
        "causes": rows(lambda stage: map(_bar, stage.causes)),
        "time": timing and asdict(timing),
        "measurements": rows(lambda stage: (_statistic(stage, each) for each in stage.statistics)),
    }


def _yields(boards: Tally) -> Json:
    return {
        "first_pass": boards.first_pass.as_json(),
        "final": boards.final.as_json(),
        "no_verdict": len(boards.no_verdict),
    }


def _stage(stage: StageSummary) -> Json:
    timing = stage.timing and asdict(stage.timing)
    return _yields(stage.boards) | {"drop": _drop(stage), "time": timing}


def _site(stage: StageSummary, site: SiteSummary, with_measurements: bool) -> Json:
    found = {
        **site.id._asdict(),
        "first_pass": site.first_pass.as_json(),
        "no_verdict": site.no_verdict,
        "error_runs": site.error_runs,
        "differs": site.differs,
        "low_yield": site.low_yield is not None,
        "biases": [
            each.column.names_json() | {"mean": each.mean, "others_mean": each.others_mean}
            for each in site.biases
        ],
    }
    if with_measurements:
        found["measurements"] = [_figures(each.at(site)) for each in stage.statistics]
    return found


def _drop(stage: StageSummary) -> Json | None:
    if not (drop := stage.drop):
        return None
    inside = stage.sample[drop.stretch]
    return {
        "first_serial": inside[0].serial,
        "last_serial": inside[-1].serial,
        "started_at": iso_time(inside[0].started_at),
        "inside": drop.inside.as_json(),
        "outside": drop.outside.as_json(),
        "recovered": drop.recovered,
    }


def _suspect(each: SuspectFactor) -> Json:
    return vars(each) | {"affected": each.affected.as_json(), "others": each.others.as_json()}


def _bar(bar: Bar) -> Json:
    return {"name": bar.name, "boards": bar.boards, "channels": bar.channels}


def _figures(statistic: Statistic) -> Json:
    column = statistic.column
    limits = {"low": column.low, "high": column.high, "limits_changed": column.limits_changed}
    figures = {"failed": statistic.failed} | asdict(statistic.capability)
    return column.names_json() | limits | figures


def _statistic(stage: StageSummary, statistic: Statistic) -> Json:
    shift = statistic.shift
    drift = shift and {
        "serial": stage.sample[shift.start].serial,
        "mean_before": shift.mean_before,
        "mean_after": shift.mean_after,
    }
    texts = dict(statistic.column.texts.most_common())
    return _figures(statistic) | {"texts": texts, "drift": drift}
