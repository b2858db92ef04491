"""The sections of a window file that hold one band and its tests."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from station.analysis.records import MIN_SAMPLES, OVERLOAD
from station.golden.channel import ChannelWindow
from station.golden.filter_model import COUPLING, DUTY, STAGES
from station.golden.front_end import FrontEnd
from station.golden.identification import MAX_ORDER
from station.golden.pole_model import PoleModel
from station.golden.poles import PoleTest
from station.golden.reach import Reach
from station.golden.shape import ShapeTest, bends


def _rising_from_one(harmonics: list[int]) -> list[int]:
    if harmonics[0] != 1 or harmonics != sorted(set(harmonics)):
        raise ValueError("the harmonics must rise from 1")
    return harmonics


Harmonics = Annotated[list[int], Field(min_length=2), AfterValidator(_rising_from_one)]
Row = list[Annotated[float, Field(gt=-OVERLOAD, lt=OVERLOAD)]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    @classmethod
    def of(cls, *owners: object, **given: Any) -> Self:
        """Return the section whose fields, unless given, are the owners' attributes."""
        values = {name: value for each in owners for name, value in vars(each).items()} | given
        return cls(**{name: _plain(values[name]) for name in cls.model_fields if name in values})


def _plain(value: Any) -> Any:
    """Return an array as lists, with each complex number as its real and its imaginary part."""
    if not isinstance(value, np.ndarray):
        return value
    return (value.view(float) if np.iscomplexobj(value) else value).tolist()


class ShapeSection(Section):
    harmonics: Harmonics
    limit: float = Field(gt=0)
    axes: list[Row]
    centre: list[Row]
    whitening: list[Row]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size = 2 * (len(self.harmonics) - 1)
        if any(len(row) != size for row in (*self.axes, *self.centre, *self.whitening)):
            raise ValueError(f"every row needs {size} values")
        if (len(self.centre), len(self.whitening)) != (1 + bends(len(self.axes)), size):
            raise ValueError("a row is missing, or one too many")
        if np.linalg.matrix_rank(self.whitening) < size:
            raise ValueError("the whitening is singular")
        return self

    def test(self) -> ShapeTest:
        return ShapeTest(
            harmonics=tuple(self.harmonics),
            axes=np.reshape(self.axes, (-1, len(self.whitening))),
            centre=np.array(self.centre),
            whitening=np.array(self.whitening),
            limit=self.limit,
        )


class PolesSection(Section):
    harmonics: Harmonics
    real_poles: int = Field(ge=0)
    coupled: bool
    typical: list[Annotated[float, Field(gt=-100, lt=100)]]
    noise: list[Annotated[float, Field(gt=0, lt=OVERLOAD)]]
    extra: Row
    """The real and the imaginary part of each harmonic in turn."""
    limits: list[Annotated[float, Field(gt=0)]]
    centre: Row
    whitening: list[Row]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (len(self.noise), len(self.extra)) != (len(self.harmonics), 2 * len(self.harmonics)):
            raise ValueError("each harmonic needs one value of noise, and two of extra")
        order = len(self.typical) - STAGES
        if not max(self.real_poles, 1) <= order <= MAX_ORDER or (order - self.real_poles) % 2:
            raise ValueError(f"typical is not a filter with {self.real_poles} real poles")
        if not 0 < self.typical[DUTY] < 1 or (self.coupled and self.typical[COUPLING] <= 0):
            raise ValueError("the typical duty cycle or coupling is impossible")
        size = order + self.coupled
        if {len(self.centre), len(self.whitening), *map(len, self.whitening)} != {size}:
            raise ValueError(f"the centre and the whitening need {size} values each way")
        if np.linalg.matrix_rank(self.whitening) < size:
            raise ValueError("the whitening is singular")
        if len(self.limits) != 1 + len(self.test().model.stage_columns):
            raise ValueError("there must be a limit for the whole, and one for each stage")
        return self

    def test(self) -> PoleTest:
        model = PoleModel(
            harmonics=np.array(self.harmonics),
            noise=np.array(self.noise),
            extra=np.array(self.extra).view(complex),
            real_poles=self.real_poles,
            typical=np.array(self.typical),
            coupled=self.coupled,
        )
        return PoleTest(model, *map(np.array, (self.centre, self.whitening, self.limits)))


class ReachSection(Section):
    poles: list[Annotated[float, Field(gt=-100, lt=100)]] = Field(min_length=2)
    real_poles: int = Field(ge=0)
    last_harmonic: int = Field(ge=1)
    noise_rms: float = Field(gt=0, lt=OVERLOAD)
    log_time_constants: list[Annotated[float, Field(ge=0, le=2)]]
    log_gain: float = Field(ge=0, le=1)
    level: float = Field(ge=0, lt=OVERLOAD)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        paired = len(self.poles) - 1 - self.real_poles
        if paired < 0 or paired % 2 or self.poles[0] <= 0:
            raise ValueError(f"poles is not a filter with {self.real_poles} real poles")
        if len(self.log_time_constants) != len(self.poles):
            raise ValueError("each of poles needs one of log_time_constants")
        return self

    def reach(self) -> Reach:
        front_end = FrontEnd(np.array(self.poles), self.real_poles, self.last_harmonic)
        most = np.array(self.log_time_constants)
        return Reach(front_end, self.noise_rms, most, self.log_gain, self.level)


class BandSection(Section):
    high: Row
    reference: Row = Field(min_length=MIN_SAMPLES)
    low: Row
    shape: ShapeSection | None
    poles: PolesSection | None = None
    reach: ReachSection | None = None
    population: list[Row] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size = len(self.reference)
        if {len(row) for row in (self.low, self.high, *self.population)} != {size}:
            raise ValueError(f"every row needs {size} values, as the reference has")
        reference = np.array(self.reference)
        if not ((self.low < reference) & (reference < self.high)).all():
            raise ValueError("the reference must lie between low and high")
        if np.abs(np.mean(self.population, axis=0) - reference).max() > 1e-4 * np.ptp(reference):
            raise ValueError("the reference is not the mean of the population")
        lasts = [test.harmonics[-1] for test in (self.shape, self.poles) if test]
        if max(self.reach.last_harmonic if self.reach else 1, *lasts, 1) >= size / 2:
            raise ValueError("a harmonic lies past what the frame holds")
        return self

    @classmethod
    def of_band(cls, band: ChannelWindow) -> Self:
        return cls.of(
            band,
            shape=band.shape and ShapeSection.of(band.shape),
            poles=band.poles and PolesSection.of(band.poles, band.poles.model),
            reach=band.reach and ReachSection.of(band.reach, band.reach.front_end),
        )

    def band(self) -> ChannelWindow:
        return ChannelWindow(
            reference=np.array(self.reference),
            low=np.array(self.low),
            high=np.array(self.high),
            population=np.array(self.population),
            shape=self.shape.test() if self.shape else None,
            poles=self.poles.test() if self.poles else None,
            reach=self.reach.reach() if self.reach else None,
        )
