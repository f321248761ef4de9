"""A standing P wave in each material, whose amplitudes follow ordinary differential equations.

The solid has λ = G = 1 and a density of 3. In a plane wave the strain is e cos kx and the velocity
v sin kx, so e' = k v and 3 v' = −k σ. A material that yields or breaks is stretched uniformly at
the same time, fast enough that no point unloads.
"""

from collections.abc import Callable
from dataclasses import dataclass

from scipy.integrate import solve_ivp

import dolfinx_staggered as ds

DENSITY, P_MODULUS, BULK_MODULUS = 3.0, 3.0, 5 / 3
SOLID = {"density": DENSITY, "elasticity": ds.Isotropic(2.5, 0.25)}


@dataclass(frozen=True)
class Wave:
    """A material, with its law for the amplitudes.

    Attributes:
        law: From k, t, e and the variables, to σ and the rates of the variables.
        strain: The uniform strain along x at the start.
        stretching: Its rate. A wave on it is plane; any other runs along the diagonals.
    """

    material: ds.Material
    law: Callable
    variables: int = 0
    strain: float = 0.0
    stretching: float = 0.0
    amplitude: float = 0.01

    def velocity(self, k, time):
        """The amplitude, over that at the start."""

        def rates(t, state):
            stress, *flows = self.law(k, t, state[0], *state[2:])
            return [k * state[1], -k * stress / DENSITY, *flows]

        start = [0, 1] + [0] * self.variables
        return solve_ivp(rates, (0, time), start, "DOP853", rtol=1e-13, atol=1e-14).y[1, -1]


def zener(k, t, e, relaxed):
    return P_MODULUS * (e - relaxed), (0.5 * e - relaxed) / 0.3


def maxwell(k, t, e, creep):
    return P_MODULUS * e - 2 * creep, (2 / 3 * e - creep) / 0.4


def biot(k, t, e, content):
    pressure = 2 * (content - 0.8 * e)
    return P_MODULUS * e - 0.8 * pressure, -0.05 * k**2 * pressure


def creeping_biot(k, t, e, creep, content):
    (stress, flow), creeping = biot(k, t, e, content), maxwell(k, t, e, creep)[1]
    return stress - 2 * creep, creeping, flow


def plastic(gradient_modulus):
    def law(k, t, e):
        hardening = 0.6 + 1.5 * gradient_modulus * k**2
        return [(BULK_MODULUS + 4 / 3 * hardening / (3 + hardening)) * e]

    material = ds.Viscoplastic(
        **SOLID, yield_stress=0.1, kinematic_hardening=0.6, gradient_modulus=gradient_modulus
    )
    return Wave(material, law, strain=0.05, stretching=0.1)


def damaging(material, gradient_modulus):
    """For Φ = ½ (1 − d)² Ce:e + ½ d² + ½ κ |∇d|², linearised about the uniform state."""

    def law(k, t, e):
        drive = P_MODULUS * (0.3 * t) ** 2
        intact = 1 / (drive + 1)
        coupling = 2 * intact * P_MODULUS * 0.3 * t
        return [(intact**2 * P_MODULUS - coupling**2 / (drive + 1 + gradient_modulus * k**2)) * e]

    return Wave(material, law, stretching=0.3, amplitude=1e-6)


ELASTIC = Wave(ds.Elastic(**SOLID), lambda k, t, e: [P_MODULUS * e])
_MAXWELL = ds.Maxwell(**SOLID, viscosity=0.4)
_BIOT = ds.Biot(**SOLID, biot_modulus=2, biot_coefficient=0.8, mobility=0.05)
_DAMAGE = ds.Damage(**SOLID, degradation=lambda d: (1 - d) ** 2, damage_energy=lambda d: d**2 / 2)
_PHASE_FIELD = ds.PhaseField(**SOLID, fracture_energy=0.4, length_scale=0.4, residual_stiffness=0)
WAVES = {
    "Elastic": ELASTIC,
    "Viscoplastic": plastic(0),
    "Viscoplastic with a gradient": plastic(0.05),
    "Maxwell": Wave(_MAXWELL, maxwell, 1),
    "Zener": Wave(ds.Zener(**SOLID, relaxed_ratio=0.5, relaxation_time=0.3), zener, 1),
    "Biot": Wave(_BIOT, biot, 1),
    "Damage": damaging(_DAMAGE, 0),
    "PhaseField": damaging(_PHASE_FIELD, 0.4**2),
    "Composite(Maxwell, Biot)": Wave(ds.Composite(_MAXWELL, _BIOT), creeping_biot, 2),
}
