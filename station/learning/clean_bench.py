"""Making sure, before any board is tested, that the limits will be the board's own."""

from station.bench.purity import measure_purity
from station.bench.site_bench import SiteBench
from station.errors import InputError
from station.survey.facts import Survey
from station.survey.settle_times import quiet_wait_s
from station.survey.voltages import Voltages


def bench_warnings(bench: SiteBench, voltages: Voltages, survey: Survey) -> list[str]:
    """Return what the bench adds to the limits, or raise `InputError` if the fixture is silent."""
    settle_s = quiet_wait_s(survey, survey.channels, voltages.board, tail_share=0.5)
    purity = measure_purity(
        bench, voltages, survey.longest_capture, settle_s, with_tones=not survey.tone_obstacle
    )
    remarks = list(purity.remarks(bench.fixture.generator))
    if faults := [each.words for each in remarks if each.is_fault]:
        raise InputError(
            "The limits would take the bench's flaws for the board's, so nothing was learned."
            + "".join(f"\n  {each[0].upper()}{each[1:]}." for each in faults)
        )
    return [each.words for each in remarks if each.is_warning]
