"""The stable step, from the top eigenvalue of M⁻¹K, and the step that a run takes."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.special

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.spaces.lagrange import LagrangeSpace

# From a random start, k Lanczos steps miss the top eigenvalue of an n x n matrix by more than a
# share ε with a probability under 1.648 √n exp(−√ε (2k − 1)) (Kuczyński and Woźniakowski, 1992).
# The margin leaves ε = 0.19, so for n = 1e12 that is below 1e-30.
_LANCZOS_STEPS = 100
_MARGIN = 0.9
_MOST_STEPS = 10**12


def critical_step(
    space: LagrangeSpace,
    stiffness_times: Callable[[np.ndarray], np.ndarray],
    mass: np.ndarray,
    fixed: np.ndarray,
) -> float:
    """2/√λ_max on the entries that are not `fixed`. Collective."""
    comm, scale = space.comm, 1 / np.sqrt(mass)
    scale.flat[fixed] = 0
    vector, previous = _random_vector(space) * (scale > 0), np.zeros_like(scale)
    length = math.sqrt(comm.allreduce(np.vdot(vector, vector)))
    diagonal: list[float] = []
    lengths: list[float] = []
    while len(diagonal) < _LANCZOS_STEPS and length > 1e-12 * max(diagonal, default=0):
        vector /= length
        image = stiffness_times(scale * vector)
        image *= scale
        image -= length * previous
        diagonal.append(comm.allreduce(np.vdot(image, vector)))
        image -= diagonal[-1] * vector
        lengths.append(length)
        previous, vector, length = vector, image, math.sqrt(comm.allreduce(np.vdot(image, image)))
    if not np.isfinite(diagonal).all():
        raise InputError("The stiffness is not finite. Φ must be twice differentiable at rest.")
    if not diagonal:
        return math.inf
    top = scipy.linalg.eigvalsh_tridiagonal(np.array(diagonal), np.array(lengths[1:]))[-1]
    return 2 / math.sqrt(top) if top > 0 else math.inf


def _random_vector(space: LagrangeSpace) -> np.ndarray:
    """Independent normal numbers that do not depend on the partition."""
    cells = space.mesh.topology.original_cell_index[: space.owned_cells].astype(np.uint64)
    total, per_cell = space.vector(space.dim + 1), space.cell_nodes.shape[1]
    for local, nodes in enumerate(space.cell_nodes[: space.owned_cells].T):
        for component in range(space.dim):
            uniform = _hash(
                (cells * np.uint64(per_cell) + np.uint64(local)) * np.uint64(3)
                + np.uint64(component)
            )
            total.array[:, component] += np.bincount(
                nodes, scipy.special.ndtri(uniform), len(total.array)
            )
        total.array[:, -1] += np.bincount(nodes, minlength=len(total.array))
    total.collect()
    return total.owned[:, :-1] / np.sqrt(total.owned[:, -1:])


def _hash(keys: np.ndarray) -> np.ndarray:
    """The mixing function of SplitMix64, as numbers between 0 and 1."""
    bits = (keys + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


def choose_steps(end: float, wanted: float | None, critical: float) -> tuple[int, float]:
    """The number of steps and their length, so that the last one lands on the end."""
    if wanted is None and math.isinf(critical):
        raise InputError("Nothing can vibrate, so no stable step follows. Give a time step.")
    if wanted is not None and wanted > critical:
        digits = 6 if f"{wanted:.6g}" != f"{critical:.6g}" else 17
        raise InputError(
            f"The time step {wanted:.{digits}g} is above the stable step {critical:.{digits}g}. "
            "Give a smaller one, or none."
        )
    longest = _MARGIN * critical if wanted is None else wanted
    ratio = end / longest
    if ratio > _MOST_STEPS:
        raise InputError(f"Steps of {longest:.6g} would take {ratio:.3g} to reach t = {end:.6g}.")
    if wanted is not None and abs(ratio - round(ratio)) <= 1e-12 * ratio:
        return round(ratio), wanted
    return math.ceil(ratio), end / math.ceil(ratio)
