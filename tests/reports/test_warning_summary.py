from station.doubts import Doubt
from station.reports.failure_summary import summarise_channels
from station.reports.warning_summary import summarise_warnings
from tests.quality.made_up import measured, run_of
from tests.workspace import RUN, SEQUENCE


def test_a_shared_warning_stands_once_with_one_channels_figures():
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
        "sine ch2, ch10: clipping: 120 samples are at the limit (as on sine ch10)",
        "sine and bass ch0, ch1; treble ch1: H2 on H3",
        "treble ch0: H2 on H4",
        "sine@1Hz, sine@2Hz, sine@3Hz and 3 more steps: no limit judges this step",
    ]


def test_merging_makes_no_figure_up_and_loses_no_second_warning():
    def on(channel, words, kind):
        return Doubt(words, kind, "codes", [channel])

    assert summarise_warnings(
        [
            on("ch0", "never reached codes -512 to 40", "unreached"),
            on("ch1", "never reached codes -41 to 511", "unreached"),
            on("ch0", "the tone wanders", "wander"),
            on("ch0", "it wanders too quickly to follow", "wander"),
            on("ch0", "bit 3 is odd", "remark"),
            on("ch1", "bit 7 is odd", "remark"),
        ]
    ) == [
        "codes ch0, ch1: never reached codes -512 to 40 (as on codes ch0)",
        "codes ch0: the tone wanders",
        "codes ch0: it wanders too quickly to follow",
        "codes ch0: bit 3 is odd",
        "codes ch1: bit 7 is odd",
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
