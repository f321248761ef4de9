"""Histories for sources and loads. Each can stand wherever a function ``f(x, t)`` can."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_staggered.errors import InputError, show
from dolfinx_staggered.materials.parameters import is_number

Scale = float | Callable[[np.ndarray], Any]

_GAUSS_TIMES = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))
# So many values at a time stay in the cache.
_CHUNK = 8192


def gauss_mean(function: Callable[[Any], Any], start: Any, length: float) -> Any:
    """The mean over a step, exact for cubics."""
    early, late = (function(start + share * length) for share in _GAUSS_TIMES)
    return (early + late) / 2


class TimeFunction(ABC):
    """A history, times a scale that may vary in space."""

    def __init__(self, scale: Scale = 1.0) -> None:
        if not (callable(scale) or (is_number(scale) and math.isfinite(scale))):
            raise InputError(
                f"scale must be a finite number or a function f(x), not {show(scale)}."
            )
        self._scale, self.varies_in_space = scale, callable(scale)

    @abstractmethod
    def at(self, time: ArrayLike) -> Any:
        """The history at one or many times, without the scale."""

    def __call__(self, x: np.ndarray, t: float) -> Any:
        """The scaled values at points of shape (3, n)."""
        return self._scale_at(x) * self.at(t)

    def mean(self, x: np.ndarray, start: Any, length: float) -> Any:
        """The mean of the scaled values over a step, or at one point over many."""
        return self._scale_at(x) * gauss_mean(self.at, start, length)

    def _scale_at(self, x: np.ndarray) -> Any:
        return self._scale(x) if callable(self._scale) else self._scale


class Ricker(TimeFunction):
    """The wavelet (1 − 2a) exp(−a), with a = (π f (t − delay))². Its peak is 1.

    Args:
        frequency: f, where its spectrum peaks, in cycles per time.
        delay: The time of the peak. The default, 1.5/f, starts it below 1e-8.
        scale: A factor: a number, or a function ``f(x)``.
    """

    def __init__(self, frequency: float, *, delay: float | None = None, scale: Scale = 1.0) -> None:
        super().__init__(scale)
        if not (is_number(frequency) and 0 < frequency < math.inf):
            raise InputError(f"frequency must be a positive number, not {show(frequency)}.")
        if delay is not None and not (is_number(delay) and math.isfinite(delay)):
            raise InputError(f"delay must be a finite number, not {show(delay)}.")
        self.frequency = float(frequency)
        self.delay = 1.5 / self.frequency if delay is None else float(delay)

    def at(self, time: ArrayLike) -> Any:
        """The wavelet at one or many times, without the scale."""
        return _ricker(self.frequency, self.delay, time)

    def __repr__(self) -> str:
        return f"Ricker({self.frequency:g}, delay={self.delay:g})"


def _ricker(frequency: Any, delay: Any, time: ArrayLike) -> Any:
    square = (math.pi * frequency * np.subtract(time, delay)) ** 2
    return (1 - 2 * square) * np.exp(-square)


class Tabulated(TimeFunction):
    """Straight lines between samples. Before the first and after the last, their values hold.

    Args:
        times: They must not decrease. A time that stands twice makes a jump.
        values: One for each time.
        scale: A factor: a number, or a function ``f(x)``.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, *, scale: Scale = 1.0) -> None:
        super().__init__(scale)
        try:
            samples = np.array([times, values], dtype=float)
        except (TypeError, ValueError):
            samples = np.empty(0)
        if samples.ndim != 2 or samples.shape[1] < 2 or not np.isfinite(samples).all():
            raise InputError("A table needs two or more finite times, and a finite value for each.")
        self._times, self._values = samples
        if (backwards := np.flatnonzero(np.diff(self._times) < 0)).size:
            earlier, later = self._times[backwards[0] :][:2]
            raise InputError(f"The times must not decrease, but {later:g} follows {earlier:g}.")

    @property
    def times(self) -> np.ndarray:
        """A copy of the times of the samples."""
        return self._times.copy()

    @property
    def values(self) -> np.ndarray:
        """A copy of the values of the samples, without the scale."""
        return self._values.copy()

    def at(self, time: ArrayLike) -> Any:
        """The table at one or many times, without the scale."""
        return np.interp(np.asarray(time), self._times, self._values)

    def mean(self, x: np.ndarray, start: Any, length: float) -> Any:
        """The exact mean over a step, so that a shorter spike still delivers its impulse."""
        ends = np.array([start, start + length])
        first, last = np.searchsorted(self._times, [ends.min(), ends.max()])
        knots = np.sort(np.concatenate([ends.ravel(), self._times[first:last]]))
        near = slice(max(first - 1, 0), last + 1)
        heights = np.interp((knots[1:] + knots[:-1]) / 2, self._times[near], self._values[near])
        integrals = np.append(0, np.cumsum(heights * np.diff(knots)))
        before, after = integrals[np.searchsorted(knots, ends)]
        return self._scale_at(x) * (after - before) / (ends[1] - ends[0])

    def __repr__(self) -> str:
        return f"Tabulated({len(self._times)} samples)"


def means_of_many(
    histories: Sequence[tuple[TimeFunction, np.ndarray]], starts: np.ndarray, length: float
) -> np.ndarray:
    """Of histories at a point each, in a row for each start. Wavelets are evaluated together."""
    means, wavelets = np.empty((len(starts), len(histories))), []
    for column, (each, x) in enumerate(histories):
        if type(each) is Ricker and not each.varies_in_space:
            wavelets.append((column, each.frequency, each.delay, each._scale))
        else:
            means[:, column] = each.mean(x, starts, length)
    if wavelets:
        columns, frequencies, delays, scales = map(np.array, zip(*wavelets, strict=True))
        where = slice(None) if len(columns) == len(histories) else columns
        at, count = partial(_ricker, frequencies, delays), math.ceil(_CHUNK / len(columns))
        for rows in (slice(first, first + count) for first in range(0, len(starts), count)):
            means[rows, where] = scales * gauss_mean(at, starts[rows, None], length)
    return means
