"""A material that the package does not ship: Norton's power-law creep.

A material is two potentials in UFL. The stress, the flow rule, the dissipation and the compiled
kernels all follow from them. Here a block is sheared and then held, and its stress relaxes.

    python demos/own_material.py
"""

from dataclasses import dataclass

import common
import numpy as np

import dolfinx_staggered as ds

options = common.read_options("own_material", __doc__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Norton(ds.Material):
    """Creep at the equivalent rate r (σ / s)ⁿ, where σ is the von Mises stress."""

    reference_stress: ds.Coefficient  # s
    reference_rate: ds.Coefficient  # r
    exponent: float  # n
    creep = ds.Internal(ds.DEVIATORIC)

    def stored_energy(self, strain, z):
        return self.elasticity.energy(strain - z.creep)

    def dissipation(self, rate, strain, z):
        # The derivative of this by the equivalent rate is the stress that drives that rate.
        power = 1 + 1 / self.exponent
        relative_rate = np.sqrt(2 / 3) * ds.norm(rate.creep) / self.reference_rate
        return self.reference_stress * self.reference_rate / power * relative_rate**power


SHEAR_MODULUS, SHEAR, STRESS, RATE, EXPONENT = 80e9, 2e-3, 200e6, 10.0, 4
metal = Norton(
    density=7850.0,
    elasticity=ds.Isotropic(young_modulus=2.6 * SHEAR_MODULUS, poisson_ratio=0.3),
    reference_stress=STRESS,
    reference_rate=RATE,
    exponent=EXPONENT,
)
block = ds.create_box([[0, 0], [0.1, 0.1]], [4, 4] if options.small else [16, 16])
sim = ds.Simulation(
    block.mesh,
    metal,
    end=400e-6,
    conditions=[ds.Velocity(block.facets("xmin", "xmax", "ymin", "ymax"), [0.0, 0.0])],
    initial={"displacement": [lambda x: SHEAR * x[1], 0.0]},
)
gauge = ds.Receivers(sim, {"centre": [0.05, 0.05]}, fields=["von_mises"])
energy = ds.EnergyLog(sim, path=options.output / "energy.csv", overwrite=True)
sim.run()

# At a fixed strain σ' = −3 G r (σ / s)ⁿ, which has a closed form.
times, computed = gauge["time"], gauge["centre.von_mises"]
start = np.sqrt(3) * SHEAR_MODULUS * SHEAR / STRESS
decay = (EXPONENT - 1) * 3 * SHEAR_MODULUS * RATE / STRESS * times
exact = STRESS * (start ** (1 - EXPONENT) + decay) ** (1 / (1 - EXPONENT))
common.report(
    options.output,
    last_stress_MPa=computed[-1] / 1e6,
    closed_form_MPa=exact[-1] / 1e6,
    greatest_error=abs(computed / exact - 1).max(),
    imbalance=common.imbalance(energy),
)

if common.is_first_rank:
    figure, (relaxation, balance) = common.new_figure("ab", (10, 3.6))
    relaxation.plot(1e6 * times, exact / 1e6, color="0.75", linewidth=5, label="closed form")
    relaxation.plot(1e6 * times, computed / 1e6, label="computed")
    relaxation.set(xlabel="t (µs)", ylabel="von Mises stress (MPa)")
    relaxation.legend()
    common.draw_energy(balance, energy)
    figure.savefig(options.output / "own_material.png", bbox_inches="tight")
