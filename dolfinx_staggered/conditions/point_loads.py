"""Many point sources as one load, so that a finite fault costs little more than one source."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from dolfinx_staggered.conditions.loads import Load
from dolfinx_staggered.conditions.sources import History, MomentTensor, PointForce, point_of
from dolfinx_staggered.conditions.time_functions import TimeFunction, gauss_mean, means_of_many
from dolfinx_staggered.errors import InputError
from dolfinx_staggered.parallel import together
from dolfinx_staggered.spaces.space import Space

PointSource = PointForce | MomentTensor

_STEPS_AHEAD = 256


def point_loads(space: Space, sources: Sequence[PointSource]) -> list[Load]:
    """Each direction of each source is a site. Collective."""
    groups, loads, width = defaultdict(list), [], space.components
    for source in sources:
        groups[type(source), callable(source.amplitude)].append(source)
    for (kind, _), group in groups.items():
        with together(space.comm):
            points = np.array([point_of(each, space) for each in group])
            sizes = [each.size(space) for each in group]
        try:
            forces = space.point_forces(points, sizes)
        except InputError as error:
            raise InputError(f"{kind.__name__}: {error}") from None
        own = sources_to_evaluate(group, forces.indices // width)
        sites = (width * own[:, None] + np.arange(width)).ravel()
        amplitudes = Amplitudes([group[n] for n in own], width, steady=History(group[0]).steady)
        loads.append(Load(amplitudes, forces[:, sites], np.tile(np.eye(width), (len(own), 1))))
    return loads


def sources_to_evaluate(sources: Sequence[PointSource], near: np.ndarray) -> np.ndarray:
    """Those that load this rank, and all with a user's function, since it may communicate."""
    is_kept = np.array([not isinstance(each.amplitude, TimeFunction) for each in sources])
    is_kept[near] = True
    return np.flatnonzero(is_kept)


class Amplitudes:
    """The `Density` of some sources, each of which has `count` sites in a row.

    A `TimeFunction` is evaluated many steps ahead. A user's function is called when it is due,
    since it may follow the run.
    """

    def __init__(self, sources: Sequence[PointSource], count: int = 1, *, steady: bool) -> None:
        self.steady = steady
        keys = [_key(each) for each in sources]
        distinct = dict(zip(keys, sources, strict=True))
        known = {
            k: each for k, each in distinct.items() if isinstance(each.amplitude, TimeFunction)
        }
        others = {key: each for key, each in distinct.items() if key not in known}
        places = {key: place for place, key in enumerate(known | others)}
        self._sites = np.repeat(np.array([places[key] for key in keys], int), count)
        self._histories = [History(each) for each in (known | others).values()]
        self._known = [(each.amplitude, History(each).x) for each in known.values()]
        self._functions: list[Any] = [each.amplitude for each in others.values()]
        self._ahead: dict[float, _Ahead] = {}

    def __call__(self, time: float) -> np.ndarray:
        return np.array([history(time)[0] for history in self._histories])[self._sites]

    def mean(self, start: float, length: float) -> np.ndarray:
        if length not in self._ahead:
            self._ahead[length] = _Ahead(self._known, length)
        try:
            with np.errstate(all="ignore"):
                due = gauss_mean(self._call, start, length) if self._functions else []
                means = np.concatenate([self._ahead[length].at(start), due])
            if np.isfinite(means).all():
                return means[self._sites]
        except Exception:  # One by one, the source at fault is named.
            pass
        return np.array([each.mean(start, length)[0] for each in self._histories])[self._sites]

    def _call(self, time: float) -> np.ndarray:
        return np.array([each(time) for each in self._functions]).astype(float, casting="safe")


class _Ahead:
    """The means over spans of one length. They start a whole part of that length apart."""

    def __init__(self, histories: Sequence[tuple[Any, np.ndarray]], length: float) -> None:
        self._histories, self._length = histories, length
        self._first, self._spacing, self._means = np.inf, length, np.empty((0, 0))
        self._last = -np.inf

    def at(self, start: float) -> np.ndarray:
        place, gap = (start - self._first) / self._spacing, start - self._last
        self._last = start
        if -0.5 < place < _STEPS_AHEAD - 0.5 and abs(place - round(place)) < 1e-7:
            return self._means[round(place)]
        parts = round(self._length / gap) if gap > 0 else 1
        self._first, self._spacing = start, self._length / max(parts, 1)
        starts = start + self._spacing * np.arange(_STEPS_AHEAD)
        self._means = means_of_many(self._histories, starts, self._length)
        return self._means[0]


def _key(source: PointSource) -> int:
    """Sources with one key have the same amplitudes."""
    amplitude = source.amplitude
    is_local = isinstance(amplitude, TimeFunction) and amplitude.varies_in_space
    return id(source if is_local else amplitude)
