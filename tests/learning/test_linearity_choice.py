"""What `learn` chooses for linearity, by the speed of the link and the resolution."""

import pytest

from tests.learning.test_probe import made_up, planned, steps_of
from tests.workspace import FIXTURE


def text_link_s(baud):
    """Two channels take 12 characters a sample."""
    return 12 * 10 / baud


@pytest.mark.parametrize(("baud", "dnl_from"), [(921600, "histogram"), (115200, "linearity")])
def test_a_slow_link_gets_inl_from_the_model_and_still_sees_every_code(small, baud, dnl_from):
    choice, plan = planned(small, made_up(link_s_per_sample=text_link_s(baud)))
    judges = {name: each.name for each in choice.steps for name in each.judged}
    assert (judges["inl_max_lsb"], judges["dnl_max_lsb"]) == ("linearity", dnl_from)
    histogram = steps_of(plan)["histogram"]
    assert (histogram.stimulus, histogram.amplitude_vpp > 5) == ("ramp", True)
    assert not {"INL", "single missing codes"} & dict(choice.left_out).keys()


def test_a_board_that_passes_no_close_up_is_told_what_a_slow_link_misses(small):
    choice = planned(small, made_up(link_s_per_sample=text_link_s(115200), high_pass_hz=0.1))[0]
    assert "single missing codes" in dict(choice.left_out)


def test_a_16_bit_board_of_two_ranges_sends_65536_samples_for_its_inl(small):
    small.edit(FIXTURE, "bits = 12", "bits = 16")
    small.edit(FIXTURE, "[generator]", "[board.inputs.ch1]\nfull_scale_vpp = 2.5\n[generator]")
    steps = steps_of(planned(small, made_up(lowest_code=-32768, highest_code=32767))[1]).values()
    assert [each.samples for each in steps if each.test == "linearity"] == [32768, 32768]
