"""Soils whose strength ignores the pore pressure, or whose flow can feed a vibration."""

from collections.abc import Iterator
from typing import Any

from dolfinx_staggered.materials.biot import Biot
from dolfinx_staggered.materials.composite import Composite
from dolfinx_staggered.materials.material import Material
from dolfinx_staggered.materials.parameters import is_number, is_zero
from dolfinx_staggered.materials.soils import CamClay, DruckerPrager, MohrCoulomb
from dolfinx_staggered.materials.viscous import Damped, split_damping
from dolfinx_staggered.model.model import Model
from dolfinx_staggered.stepping.clock import Clock

# The vibration needs angles that are this far apart, and so many steps to grow.
_FAR_APART, _MANY_STEPS = 25.0, 1000


def _nested(material: Material) -> list[Material]:
    """Its parts, from the outermost."""
    if isinstance(material, Damped):
        return _nested(material.material)
    if isinstance(material, Composite):
        return _nested(material.outer) + _nested(material.inner)
    return [material]


def soils_in_total_stress(model: Model) -> Iterator[str]:
    """An outer part carries the whole stress of the inner one, with its pore pressure."""
    for _, material in model.regions:
        parts = _nested(material)
        for place, part in enumerate(parts):
            is_soil = isinstance(part, DruckerPrager | MohrCoulomb | CamClay)
            if is_soil and any(isinstance(each, Biot) for each in parts[place:]):
                yield (
                    f"{type(part).__name__} around Biot yields on the total stress, so the pore "
                    "pressure does not weaken it. For the effective stress, make Biot the outer "
                    "part and the soil the inner one."
                )


def undamped_soils(model: Model, clock: Clock) -> Iterator[str]:
    """A flow far from the normal of the yield surface amplifies the shortest waves of the mesh."""
    for _, material in model.regions if clock.end > _MANY_STEPS * clock.step else ():
        for part in _nested(material) if is_zero(split_damping(material)[2]) else ():
            if isinstance(part, MohrCoulomb):
                apart: Any = part.friction_angle - part.dilation_angle
                if is_number(apart) and apart > _FAR_APART:
                    yield (
                        "MohrCoulomb with a dilation angle far below its friction angle can start "
                        "to vibrate where it flows, and then gives way under a load that it could "
                        f"carry. A stiffness damping of {clock.step / 20:.1g} counters that."
                    )
