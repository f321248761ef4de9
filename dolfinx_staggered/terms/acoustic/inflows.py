"""Sources and moving walls, as the volume Q that they push into a fluid per time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from dolfinx_staggered.conditions.loads import Density, Load
from dolfinx_staggered.conditions.point_loads import Amplitudes, PointSource, sources_to_evaluate
from dolfinx_staggered.conditions.sources import MomentTensor, PointForce, point_of
from dolfinx_staggered.errors import InputError, format_place
from dolfinx_staggered.spaces.space import Space
from dolfinx_staggered.terms.acoustic.domain import Domain

_ROUND_OFF = 1e-10


class Rate:
    """The derivative of a `Density` that is zero before the start. Only its means are known.

    They are asked for between half steps, where it takes the density's mean over a whole step.
    """

    steady = False

    def __init__(self, density: Density) -> None:
        self._density, self._end, self._last = density, -np.inf, np.empty(0)

    def __call__(self, time: float) -> np.ndarray:
        return np.zeros_like(self._density(time))

    def mean(self, start: float, length: float) -> np.ndarray:
        before: np.ndarray | float = 0.0
        if start < _ROUND_OFF * length:
            after = self._density.mean(0.0, 2 * length)
        else:
            is_known = abs(start - self._end) < 1e-6 * length
            before = self._last if is_known else self._density.mean(start - length / 2, length)
            after = self._density.mean(start + length / 2, length)
        self._end, self._last = start + length, after
        return (after - before) / length


class AtStart:
    """A `Density` as it is at time zero."""

    steady = True

    def __init__(self, density: Callable[[float], np.ndarray]) -> None:
        self._density = density

    def __call__(self, time: float) -> np.ndarray:
        return self._density(0.0)

    def mean(self, start: float, length: float) -> np.ndarray:
        return self._density(0.0)


def point_sources(
    domain: Domain, solid: Space, conditions: Sequence[object]
) -> tuple[list[Load], list[Load]]:
    """The Q of explosions, and the Q′ of forces. Collective.

    A moment M δ adds to the pressure, so Q is M′ δ/κ. A force F δ adds its impulse to ρ v.
    """
    inflows, rates = [], []
    if explosions := [each for each in conditions if isinstance(each, MomentTensor)]:
        sizes = [_pressure_moment(each, solid) for each in explosions]
        weights = domain.weights_at(np.array([each.at for each in explosions], float)).compressed
        load = _load(explosions, scipy.sparse.diags_array(sizes) @ weights)
        inflows.append(replace(load, density=Rate(load.density)))
    if forces := [each for each in conditions if isinstance(each, PointForce)]:
        rows = [scipy.sparse.coo_array(-each.size(solid)[None]) for each in forces]
        weights = domain.weights_at(np.array([each.at for each in forces], float)).motion
        rates.append(_load(forces, scipy.sparse.block_diag(rows) @ weights))
    return inflows, rates


def _pressure_moment(source: MomentTensor, solid: Space) -> float:
    moment = source.size(solid)
    if (
        np.abs(moment - moment[0, 0] * np.eye(len(moment))).max()
        > _ROUND_OFF * np.abs(moment).max()
    ):
        raise InputError(
            f"The MomentTensor at {format_place(point_of(source, solid))} lies in a Fluid, which "
            "bears no shear. Its moment must be a multiple of the identity."
        )
    return float(moment[0, 0])


def _load(sources: Sequence[PointSource], weights: scipy.sparse.sparray) -> Load:
    """From a row of weights on the local nodes for each source."""
    rows = scipy.sparse.csr_array(weights)
    own = sources_to_evaluate(sources, np.flatnonzero(np.diff(rows.indptr)))
    amplitudes = Amplitudes([sources[n] for n in own.tolist()], steady=False)
    return Load(amplitudes, rows[own].T.tocsr(), np.ones((len(own), 1)))
