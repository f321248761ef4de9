"""The standard linear solid, with one or several relaxation mechanisms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.materials.material import Material
from dolfinx_staggered.materials.parameters import Coefficient, Expr, Range
from dolfinx_staggered.materials.variables import SYMMETRIC, Internal


@dataclass(frozen=True, kw_only=True, eq=False)
class Zener(Material):
    """S = C(e − Σ π_j) with T_j π_j' = y_j e − π_j, where the y_j add up to 1 − r.

    The elasticity is the instantaneous one. The variables are ``plastic_strain``,
    ``plastic_strain_2`` and so on.

    Args:
        relaxed_ratio: r, the long-term moduli over the instantaneous ones.
        relaxation_time: T, or one for each mechanism.
        weights: The proportions of the y_j. They are equal by default.
    """

    relaxed_ratio: Coefficient
    relaxation_time: Coefficient | Sequence[Coefficient]
    weights: Sequence[Coefficient] | None = None

    def _times_and_weights(self) -> list[tuple[Expr, Expr]]:
        times = _listed(self.relaxation_time)
        weights = [1.0] * len(times) if self.weights is None else _listed(self.weights)
        if not times or len(weights) != len(times):
            raise InputError(
                f"relaxation_time has {len(times)} entries and weights has {len(weights)}; "
                "give one of each for every mechanism, and at least one."
            )
        return list(zip(times, weights, strict=True))

    def _mechanisms(self) -> list[tuple[str, Expr, Expr]]:
        """The variable's name, T and y of each mechanism."""
        pairs = self._times_and_weights()
        scale = (1 - self.relaxed_ratio) / sum(weight for _, weight in pairs)
        return [
            ("plastic_strain" + (f"_{j + 1}" if j else ""), time, scale * weight)
            for j, (time, weight) in enumerate(pairs)
        ]

    def internal_variables(self) -> dict[str, Internal]:
        """One symmetric tensor for each mechanism."""
        variables = {name: Internal(SYMMETRIC) for name, _, _ in self._mechanisms()}
        return variables | super().internal_variables()

    def stored_energy(self, strain: Expr, z: Any) -> Expr:
        """The relaxed spring, and that of each Maxwell arm."""
        energy = self.elasticity.energy
        arms = (y * energy(strain - getattr(z, name) / y) for name, _, y in self._mechanisms())
        return self.relaxed_ratio * energy(strain) + sum(arms)

    def dissipation(self, rate: Any, strain: Expr, z: Any) -> Expr:
        """Σ ½ (T_j / y_j) C π_j' : π_j'."""
        energy = self.elasticity.energy
        return sum(time / y * energy(getattr(rate, name)) for name, time, y in self._mechanisms())

    def ranges(self) -> list[Range]:
        """0 < r < 1, and times and weights are positive."""
        ranges = [Range("relaxed_ratio", self.relaxed_ratio, above=0, below=1)]
        for time, weight in self._times_and_weights():
            ranges += [Range("relaxation_time", time, above=0), Range("weights", weight, above=0)]
        return ranges


def _listed(value: Any) -> list[Any]:
    entries = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    return [entry.item() if isinstance(entry, np.generic) else entry for entry in entries]
