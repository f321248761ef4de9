"""How named internal variables are stored as one row of numbers."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np
import ufl

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.materials.parameters import Expr


class Layout:
    """Coordinates of the variables in orthonormal bases, so that norms are Euclidean."""

    def __init__(self, bases: Mapping[str, np.ndarray]) -> None:
        self.bases = dict(bases)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, basis in self.bases.items():
            self.slices[name] = slice(self.size, self.size + len(basis))
            self.size += len(basis)

    def shape(self, name: str) -> tuple[int, ...]:
        return self.bases[name].shape[1:]

    def without(self, dropped: Sequence[int]) -> "Layout":
        keep = ~np.isin(np.arange(self.size), dropped)
        return Layout({name: basis[keep[self.slices[name]]] for name, basis in self.bases.items()})

    def as_ufl(self, row: Sequence[Expr]) -> SimpleNamespace:
        """The variables as a material sees them."""
        variables = {}
        for name, basis in self.bases.items():
            entries = np.full(self.shape(name), ufl.zero(), dtype=object)
            for (member, *index), weight in np.ndenumerate(basis):
                entries[tuple(index)] += float(weight) * row[self.slices[name].start + member]
            variables[name] = ufl.as_tensor(entries.tolist()) if entries.ndim else entries.item()
        return SimpleNamespace(**variables)

    def unpack(self, name: str, rows: np.ndarray) -> np.ndarray:
        return np.tensordot(rows[..., self.slices[name]], self.bases[name], axes=1)

    def pack(self, name: str, values: np.ndarray, rows: np.ndarray) -> None:
        basis, axes = self.bases[name], len(self.shape(name))
        rows[..., self.slices[name]] = np.tensordot(values, np.moveaxis(basis, 0, -1), axes=axes)
        lost = np.abs(self.unpack(name, rows) - values).max(initial=0)
        if lost > 1e-10 * np.abs(values).max(initial=0):
            raise InputError(
                f"The initial {name} is not of the kind that the material declares: it is not "
                "symmetric, or not trace-free, or in 2-D has components that leave the plane."
            )
