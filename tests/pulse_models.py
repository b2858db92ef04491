"""Linear channels whose step response is known in closed form. Times are in samples.

Nothing here uses the station's code.
"""

import numpy as np
from scipy import signal


class Channel:
    """A filter with distinct poles, and a gain of 1 at DC unless it has a zero there."""

    def __init__(self, poles, zeros=()):
        self.poles, self.zeros = np.array(poles, dtype=complex), np.array(zeros, dtype=complex)

    def then(self, other):
        return Channel([*self.poles, *other.poles], [*self.zeros, *other.zeros])

    def _terms(self):
        """Return the final value of the step response, and the size of each pole's term."""
        at_dc = self.zeros == 0
        gain = np.prod(-self.poles[: len(self.poles) - at_dc.sum()]) / np.prod(-self.zeros[~at_dc])
        sizes = [
            gain * np.prod(pole - self.zeros) / np.prod(pole - np.delete(self.poles, index)) / pole
            for index, pole in enumerate(self.poles)
        ]
        return float(not at_dc.any()), np.array(sizes)

    def step(self, times):
        final, sizes = self._terms()
        decays = np.exp(np.multiply.outer(np.maximum(times, 0), self.poles))
        return np.where(times > 0, final + (decays @ sizes).real, 0)

    def square(self, times, period, duty=0.5):
        """Return the steady response to a square wave from -0.5 to 0.5, which rises at time 0."""
        final, sizes = self._terms()
        sizes = sizes / (1 - np.exp(self.poles * period))
        rising, falling = (
            (np.exp(np.multiply.outer((times - start) % period, self.poles)) @ sizes).real
            for start in (0, duty * period)
        )
        return final * ((times % period < duty * period) - 0.5) + rising - falling

    def figures(self):
        """Return the rise time, the overshoot in percent and the settling time of a lone step."""
        times = np.geomspace(0.01 / np.abs(self.poles).max(), -8 / self.poles.real.max(), 8000)
        unit = self.step(times)
        at_10, at_50, at_90 = (times[np.argmax(unit > level)] for level in (0.1, 0.5, 0.9))
        settled = times[np.flatnonzero(np.abs(unit - 1) > 0.02)[-1]]
        return at_90 - at_10, 100 * max(unit.max() - 1, 0), settled - at_50


def bessel(corner, order=4):
    """`corner` is in cycles a sample."""
    return Channel(signal.bessel(order, 2 * np.pi * corner, analog=True, output="zpk")[1])


def butterworth(corner, order=4):
    return Channel(signal.butter(order, 2 * np.pi * corner, analog=True, output="zpk")[1])


def one_pole(tau):
    return Channel([-1 / tau])


def resonance(corner, quality):
    return Channel(2 * np.pi * corner * np.roots([1, 1 / quality, 1]))


def tail(share, tau):
    """This share of the step arrives late. A negative share is an overshoot that dies slowly."""
    return Channel([-1 / tau], [-1 / tau / (1 - share)])


def coupling(tau):
    """AC coupling, which must be the last part of a channel."""
    return Channel([-1 / tau], [0])


def digitise(unit, random, step_lsb=3000, noise_lsb=0.5):
    return np.round(step_lsb * unit + random.normal(0, noise_lsb, np.shape(unit)))
