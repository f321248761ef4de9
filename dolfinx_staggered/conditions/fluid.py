"""Conditions on a variable that diffuses. A boundary without one is sealed.

Values are given as for the other conditions. ``variable`` is needed only where several diffuse.
"""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from dolfinx_staggered.conditions.kinds import Condition
from dolfinx_staggered.conditions.values import Value


@dataclass(frozen=True, eq=False)
class FluidCondition(Condition):
    """The base of these conditions."""

    variable: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class PorePressure(FluidCondition):
    """Prescribes the potential μ on facets, which drains them. It adds no traction."""

    facets: ArrayLike
    value: Value


@dataclass(frozen=True, eq=False)
class FluidFlux(FluidCondition):
    """The volume of fluid that flows in through the boundary, per area and time."""

    facets: ArrayLike
    value: Value


@dataclass(frozen=True, eq=False)
class FluidSource(FluidCondition):
    """The volume of fluid that is injected, per volume and time."""

    value: Value
