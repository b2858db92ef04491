"""The tests that a sequence can name."""

from drivers.plugins import Catalog
from station.steps.base import Step

# `learn` keeps this order, with other packages' steps last. Levels come before any signal has left
# a tail, and the model before the histogram, during whose sweeps it is worked out. Noise is first
# of those, since an open input would make any signal look like an overdrive by the bench.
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
