"""The tests that a sequence can name."""

from drivers.plugins import Catalog
from station.steps.base import Step

# `learn` keeps this order, with other packages' steps last. DC levels come before any signal has
# left a tail. `noise` precedes `levels`, since an open input would make a level look like an
# overdrive by the bench. `linearity` is analysed during the sweeps of `histogram`.
TESTS: Catalog[Step] = Catalog(
    "adc_station.steps",
    Step,
    {
        "command": "station.steps.command:CommandStep",
        "prompt": "station.steps.prompt:PromptStep",
        "dc": "station.steps.dc:DcStep",
        "noise": "station.steps.noise:NoiseStep",
        "levels": "station.steps.levels:LevelsStep",
        "pulse": "station.steps.pulse:PulseStep",
        "sine": "station.steps.sine:SineStep",
        "two-tone": "station.steps.two_tone:TwoToneStep",
        "response": "station.steps.response:ResponseStep",
        "crosstalk": "station.steps.crosstalk:CrosstalkStep",
        "rejection": "station.steps.mode_gains:RejectionStep",
        "impedance": "station.steps.mode_gains:ImpedanceStep",
        "linearity": "station.steps.linearity:LinearityStep",
        "histogram": "station.steps.histogram:HistogramStep",
        "calibrate": "station.steps.calibrate:CalibrateStep",
    },
)
