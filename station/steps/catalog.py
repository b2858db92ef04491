"""The tests that a sequence can name."""

from station.steps.base import Step
from station.steps.crosstalk import CrosstalkStep
from station.steps.dc import DcStep
from station.steps.histogram import HistogramStep
from station.steps.pulse import PulseStep
from station.steps.response import ResponseStep
from station.steps.sine import SineStep
from station.steps.two_tone import TwoToneStep

TESTS: dict[str, type[Step]] = {
    "pulse": PulseStep,
    "sine": SineStep,
    "two-tone": TwoToneStep,
    "histogram": HistogramStep,
    "dc": DcStep,
    "response": ResponseStep,
    "crosstalk": CrosstalkStep,
}
