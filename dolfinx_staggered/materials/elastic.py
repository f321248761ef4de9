"""Linear elasticity."""

from dataclasses import dataclass

from dolfinx_staggered.materials.material import Material


@dataclass(frozen=True, kw_only=True, eq=False)
class Elastic(Material):
    """Φ = ½ C e : e, with no internal variable."""
