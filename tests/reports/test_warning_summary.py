from station.doubts import Doubt
from station.reports.failure_summary import summarise_channels
from station.reports.warning_summary import summarise_warnings
from tests.quality.made_up import measured, run_of
from tests.workspace import RUN, SEQUENCE


def test_a_shared_warning_stands_once_with_the_range_of_its_figures():
    assert summarise_warnings(
        [
            "B measures as the same board as A",
            Doubt("clipping: 120 samples are at the limit", "clipped", "sine", ["ch10"]),
            Doubt("clipping: 9 samples are at the limit", "clipped", "sine", ["ch2"]),
            Doubt("H2 on H3", step="sine", channels=["ch0", "ch1"]),
            Doubt("H2 on H3", step="bass", channels=["ch0", "ch1"]),
            Doubt("H2 on H3", step="treble", channels=["ch1"]),
            Doubt("H2 on H4", step="treble", channels=["ch0"]),
            *(Doubt("no limit judges this step", step=f"sine@{hz}Hz") for hz in range(1, 7)),
        ]
    ) == [
        "B measures as the same board as A",
        "sine ch2, ch10: clipping: 9 to 120 samples are at the limit",
        "sine and bass ch0, ch1; treble ch1: H2 on H3",
        "treble ch0: H2 on H4",
        "sine@1Hz, sine@2Hz, sine@3Hz and 3 more steps: no limit judges this step",
    ]


def test_a_failure_shows_its_warnings_on_the_terminal_and_atop_its_report(workspace):
    workspace.quick().edit(SEQUENCE, "4.72", "5.1")
    workspace.append(SEQUENCE, 'channels = ["ch0", "ch1"]\n')
    outcome = workspace.station(*RUN, "--serial", "A")
    assert (outcome.status, outcome.out.count("clipping:")) == (1, 1)
    workspace.station("report", "--serial", "A", "--out", "a.html")
    top, rest = workspace.read("a.html").split("Key figures")
    assert (top.count("clipping:"), rest.count("clipping:")) == (1, 1)


def test_failed_channels_are_listed_by_their_numbers():
    run = run_of("A", *(measured(2.0, channel=name) for name in ("ch10", "ch2", "board")))
    assert [each.channel for each in summarise_channels(run)] == ["board", "ch2", "ch10"]
