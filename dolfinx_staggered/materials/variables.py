"""The kinds of internal variable."""

import enum
from dataclasses import dataclass

import numpy as np

from dolfinx_staggered.errors import InputError


class Kind(enum.Enum):
    """The space that an internal variable lives in. Tensors are 3 x 3 in 2-D too."""

    SCALAR = "scalar"
    VECTOR = "vector"
    SYMMETRIC = "symmetric"
    DEVIATORIC = "symmetric and trace-free"


SCALAR, VECTOR, SYMMETRIC, DEVIATORIC = Kind


@dataclass(frozen=True)
class Internal:
    """Declares an internal variable, as a class attribute of a material. It starts at zero."""

    kind: Kind

    def __post_init__(self) -> None:
        if not isinstance(self.kind, Kind):
            raise InputError(
                f"Internal takes SCALAR, VECTOR, SYMMETRIC or DEVIATORIC, not {self.kind!r}."
            )


def declared_variables(owner: type) -> dict[str, Internal]:
    """Those among the attributes of a class, the inherited ones first."""
    members = {k: v for cls in reversed(owner.__mro__) for k, v in vars(cls).items()}
    return {name: member for name, member in members.items() if isinstance(member, Internal)}


def orthonormal_basis(kind: Kind) -> tuple[np.ndarray, int]:
    """The basis, and how many of its first members are unchanged by a mirror in the xy plane."""
    if kind is SCALAR:
        return np.ones(1), 1
    axes = np.eye(3)
    if kind is VECTOR:
        return axes, 2
    pairs = [np.outer(axes[i], axes[j]) for i, j in ((0, 1), (0, 2), (1, 2))]
    shears = [(pair + pair.T) / np.sqrt(2) for pair in pairs]
    trace_free = [np.array([1, -1, 0]) / np.sqrt(2), np.array([1, 1, -2]) / np.sqrt(6)]
    diagonals = [np.diag(each) for each in (axes if kind is SYMMETRIC else trace_free)]
    return np.array(diagonals + shears), len(diagonals) + 1
