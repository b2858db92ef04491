"""The tests that a sequence can name."""

from drivers.plugins import Catalog
from station.steps.base import Step

TESTS: Catalog[Step] = Catalog(
    "adc_station.steps",
    Step,
    {
        "pulse": "station.steps.pulse:PulseStep",
        "sine": "station.steps.sine:SineStep",
        "two-tone": "station.steps.two_tone:TwoToneStep",
        "histogram": "station.steps.histogram:HistogramStep",
        "linearity": "station.steps.linearity:LinearityStep",
        "dc": "station.steps.dc:DcStep",
        "response": "station.steps.response:ResponseStep",
        "crosstalk": "station.steps.crosstalk:CrosstalkStep",
        "calibrate": "station.steps.calibrate:CalibrateStep",
        "command": "station.steps.command:CommandStep",
        "prompt": "station.steps.prompt:PromptStep",
    },
)
