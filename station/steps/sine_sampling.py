"""What the sine step makes of jitter, and of interleaved cores that differ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from station.analysis.sine import SineFit
from station.analysis.sines.sampling import GAIN, JITTER, OF_CORES, OFFSET, SKEW, sampling_errors
from station.config.limits import Limit
from station.doubts import Doubt
from station.quantities import Precedence
from station.steps import shared_quantities as shared
from station.steps.base import Finding

# Below this, even 10 ps of jitter is under the noise of a 14-bit converter.
FAST_TONE_HZ = 1e6

# A good board may give a bound one day and a value the next, so a learned limit leaves much room.
_ERROR = replace(shared.NOISE, least_margin_pct=100, precedence=Precedence.SAMPLING)
QUANTITIES = {
    JITTER: replace(_ERROR, unit="s", symptom="jitter", figure="{:.3g} s, with the generator's"),
    OFFSET: replace(_ERROR, unit="LSB", symptom="core offset", figure="{:.3g} LSB"),
    GAIN: replace(_ERROR, unit="%", symptom="core gain", figure="{:.3g} %"),
    SKEW: replace(_ERROR, unit="s", symptom="core skew", figure="{:.3g} s"),
}
_REMARKS = {JITTER: "with the generator's"} | dict.fromkeys(OF_CORES, "lowest core to highest")
_OF_NOISE = ("snr_db", "noise_rms", "dynamic_range_db")
_OF_ERROR = ("sinad_db", "enob_bits", "thd_n_dbc")


@dataclass(frozen=True)
class Sampling:
    """One capture of a sine, with a record for each channel."""

    fit: SineFit
    cores: int
    rate_hz: float
    tone_hz: float

    def add_to(self, finding: Finding, channel: int, limits: Mapping[str, Limit]) -> None:
        """Add the errors to a channel's finding, each with its share of the noise and the spur.

        Under a slow tone they are sought only if the channel is too noisy, and kept if they show.
        """
        is_expected = self.cores > 1 or self.tone_hz >= FAST_TONE_HZ or JITTER in limits
        if self.cores == 1:
            reason = "the board has one core. Give `cores` in the fixture's [board]"
            finding.unsettled |= dict.fromkeys(limits.keys() & OF_CORES, reason)
        if finding.problem or not (is_expected or _is_too_noisy(finding, limits)):
            return
        noise_in_error = self.fit.powers.noise[channel] / self.fit.powers.error[channel]
        errors = sampling_errors(self.fit, channel, self.cores, self.rate_hz, self.tone_hz)
        shares = {}
        for name, error in errors.items():
            if error.problem:
                finding.unsettled[name] = error.problem
            elif not error.is_bound:
                finding.values[name], finding.notes[name] = error.value, _REMARKS[name]
                shares[name] = {
                    **dict.fromkeys(_OF_NOISE, error.noise_share),
                    **dict.fromkeys(_OF_ERROR, error.noise_share * noise_in_error),
                    "sfdr_dbc": error.spur_share,
                }
            elif is_expected:
                finding.values[name] = error.value
                finding.notes[name] = Doubt(f"or less, {_REMARKS[name]}", "upper-bound")
        finding.add_facts(shares=shares)


def _is_too_noisy(finding: Finding, limits: Mapping[str, Limit]) -> bool:
    values = {name: finding.values.get(name) for name in limits.keys() & {*_OF_NOISE, *_OF_ERROR}}
    return any(each is not None and not limits[name].holds(each) for name, each in values.items())
