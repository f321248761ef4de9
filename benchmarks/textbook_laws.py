"""Laws from the literature, written as a user would. All yield at a strain of about 0.001.

Each is a function of the units, so that it can be had in any of them.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import ufl

import dolfinx_staggered as ds
from dolfinx_staggered import (
    DEVIATORIC,
    SCALAR,
    SYMMETRIC,
    creeps,
    evolves,
    positive_part,
    principal_values,
    von_mises,
    yields,
)
from dolfinx_staggered import driving_force as force

LAWS = {}
PLANES = [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]
DIRECTIONS = [(1, 1, 0), (1, -1, 0), (1, 0, 1), (1, 0, -1), (0, 1, 1), (0, 1, -1)]
SCHMID = [
    ufl.as_matrix(((np.outer(n, d) + np.outer(d, n)) / math.sqrt(24)).tolist())
    for n, d in itertools.product(PLANES, DIRECTIONS)
    if np.dot(n, d) == 0
]
SLIPS = {f"g{i}": SCALAR for i in range(12)}


@dataclass(frozen=True)
class Units:
    """The numbers that stand for a megapascal and for a second."""

    MPa: float = 1e6
    s: float = 1.0

    @property
    def steel(self):
        elasticity = ds.Isotropic(210e3 * self.MPa, 0.3)
        return {"density": 7850e-6 * self.MPa * self.s**2, "elasticity": elasticity}

    def energy(self, strain):
        return self.steel["elasticity"].energy(strain)

    def law(self, stored, dissipation, **kinds):
        """A material from ``stored(strain, z)`` and ``dissipation(rate, z)``."""
        members = {name: ds.Internal(kind) for name, kind in kinds.items()}
        members["stored_energy"] = lambda _, strain, z: stored(strain, z)
        members["dissipation"] = lambda _, rate, strain, z: dissipation(rate, z)
        return type("Law", (ds.Material,), members)(**self.steel)

    def plastic(self, dissipation, kind=SYMMETRIC, **kinds):
        """A plastic strain ``ep``, with ``dissipation(stress, rate, z)``."""
        return self.law(
            lambda e, z: self.energy(e - z.ep),
            lambda rate, z: dissipation(force(z.ep), rate, z),
            ep=kind,
            **kinds,
        )

    def hardening(self, equivalent, kind=DEVIATORIC):
        """Voce's hardening on the surface of an equivalent stress."""

        def dissipation(stress, rate, z):
            surface = yields(equivalent(stress) - (400 - 150 * ufl.exp(-50 * z.p)) * self.MPa)
            return surface + evolves(rate.p, surface.multiplier)

        return self.plastic(dissipation, kind, p=SCALAR)


def listed(function):
    LAWS[function.__name__] = function
    return function


def mean(stress):
    return ufl.tr(stress) / 3


def j2(stress):
    return ufl.inner(ufl.dev(stress), ufl.dev(stress)) / 2


def speed(rate):
    return math.sqrt(2 / 3) * ds.norm(rate)


# The library


def frictional(kind, u, dilation, cohesion=100):
    return kind(**u.steel, cohesion=cohesion * u.MPa, friction_angle=30, dilation_angle=dilation)


def mises(u, **parameters):
    return ds.VonMises(**u.steel, yield_stress=300 * u.MPa, **parameters)


def johnson_cook(u, **heat):
    return ds.JohnsonCook(
        **u.steel,
        yield_stress=350 * u.MPa,
        hardening_modulus=275 * u.MPa,
        hardening_exponent=0.36,
        rate_sensitivity=0.022,
        reference_rate=1 / u.s,
        **heat,
    )


CURVE = np.geomspace(1e-3, 1e-1, 10)
LAWS |= {
    "drucker_prager": lambda u: frictional(ds.DruckerPrager, u, 30),
    "drucker_prager_nonassociated": lambda u: frictional(ds.DruckerPrager, u, 5),
    "sand": lambda u: frictional(ds.DruckerPrager, u, 0, cohesion=0),
    "mohr_coulomb": lambda u: frictional(ds.MohrCoulomb, u, 5),
    "mohr_coulomb_sand": lambda u: frictional(ds.MohrCoulomb, u, 0, cohesion=0),
    "voce": lambda u: mises(u, hardening="voce", saturation_stress=200 * u.MPa, saturation_rate=50),
    "ludwik": lambda u: mises(
        u, hardening="ludwik", hardening_modulus=500 * u.MPa, hardening_exponent=0.3
    ),
    "table": lambda u: ds.VonMises(
        **u.steel,
        hardening="table",
        plastic_strains=[0, 1e-4, 1e-3, 2e-3, 0.01, 0.1],
        flow_stresses=[each * u.MPa for each in (200, 280, 300, 290, 400, 450)],
    ),
    "cowper_symonds": lambda u: mises(u, reference_rate=40.4 / u.s, rate_exponent=0.2),
    "johnson_cook": johnson_cook,
    "johnson_cook_heated": lambda u: johnson_cook(
        u,
        thermal_exponent=0.8,
        melting_temperature=1793,
        reference_temperature=293,
        specific_heat=477 / u.s**2,
    ),
    "hill": lambda u: ds.Hill(
        **u.steel, yield_stress=300 * u.MPa, yield_ratios=[1, 1.2, 0.9, 1.1, 0.8, 1.3]
    ),
    "chaboche": lambda u: ds.Chaboche(
        **u.steel,
        yield_stress=200 * u.MPa,
        back_moduli=[each * u.MPa for each in (200e3, 40e3, 3e3)],
        recall_rates=[3000, 300, 10],
    ),
    "cam_clay": lambda u: ds.CamClay(
        **u.steel,
        critical_state_slope=1,
        preconsolidation_pressure=500 * u.MPa,
        plastic_compressibility=0.05,
    ),
    "gurson": lambda u: ds.Gurson(
        **u.steel, yield_stress=300 * u.MPa, hardening_modulus=1e3 * u.MPa, initial_porosity=0.01
    ),
    "iwan": lambda u: ds.Iwan(
        **u.steel, shear_strains=CURVE / 10, modulus_ratios=1 / (1 + CURVE / 1e-2)
    ),
}


# Yield surfaces of metals


def hosford_stress(stress, a):
    s1, s2, s3 = principal_values(stress)
    return ((abs(s1 - s2) ** a + abs(s2 - s3) ** a + abs(s1 - s3) ** a) / 2) ** (1 / a)


@listed
def hosford(u):
    return u.hardening(lambda stress: hosford_stress(stress, 8))


@listed
def hosford_sharp(u):
    return u.hardening(lambda stress: hosford_stress(stress, 50), SYMMETRIC)


@listed
def hosford_blunt(u):
    return u.hardening(lambda stress: hosford_stress(stress, 1.5))


def transformed(s, c12, c13, c21, c23, c31, c32, c44, c55, c66):
    xx, yy, zz = s[0, 0], s[1, 1], s[2, 2]
    yz, xz, xy = c44 * s[1, 2], c55 * s[0, 2], c66 * s[0, 1]
    return ufl.as_matrix(
        [
            [-c12 * yy - c13 * zz, xy, xz],
            [xy, -c21 * xx - c23 * zz, yz],
            [xz, yz, -c31 * xx - c32 * yy],
        ]
    )


@listed
def barlat_1991(u):
    weights = (1.1, 0.9, 1.0, 1.2, 0.8, 1.05, 1.0, 0.9, 1.1)
    return u.hardening(lambda stress: hosford_stress(transformed(stress, *weights), 8))


@listed
def barlat_2004(u):
    def equivalent(stress):
        first = transformed(stress, -0.07, 0.94, 0.08, 1.0, 0.52, 1.36, 1.02, 1.07, 0.95)
        second = transformed(stress, 0.98, 0.48, 0.58, 0.87, 1.15, -0.08, 1.05, 1.15, 1.4)
        pairs = itertools.product(principal_values(first), principal_values(second))
        return (sum((a - b) ** 8 for a, b in pairs) / 4) ** (1 / 8)

    return u.hardening(equivalent)


@listed
def cazacu(u):
    return u.hardening(
        lambda s: sum((abs(v) - 0.2 * v) ** 2 for v in principal_values(ufl.dev(s))) ** 0.5
    )


@listed
def drucker(u):
    return u.hardening(lambda s: (27 * (j2(s) ** 3 - 2 * ufl.det(ufl.dev(s)) ** 2)) ** (1 / 6))


@listed
def tresca(u):
    def equivalent(stress):
        s1, s2, s3 = principal_values(stress)
        return ufl.max_value(ufl.max_value(abs(s1 - s2), abs(s2 - s3)), abs(s1 - s3))

    return u.hardening(equivalent)


@listed
def mises_by_invariants(u):
    return u.hardening(lambda s: ufl.sqrt(1.5 * ufl.inner(s, s) - 0.5 * ufl.tr(s) ** 2), SYMMETRIC)


@listed
def mises_squared(u):
    def dissipation(stress, rate, z):
        radius = (300 + 500 * z.p**0.4) * u.MPa
        return yields(3 * j2(stress) - radius**2) + evolves(rate.p, speed(rate.ep))

    return u.plastic(dissipation, p=SCALAR)


@listed
def deshpande_fleck(u):
    return u.hardening(lambda s: ufl.sqrt(von_mises(s) ** 2 + 2 * mean(s) ** 2), SYMMETRIC)


@listed
def tsai_wu(u):
    def dissipation(stress, rate, z):
        s = stress / (300 * u.MPa)
        normal = s[0, 0] ** 2 / 4 + s[1, 1] ** 2 + s[2, 2] ** 2 - s[0, 0] * s[1, 1] / 4
        shear = 3 * (s[0, 1] ** 2 + s[0, 2] ** 2) + 5 * s[1, 2] ** 2
        return yields(0.1 * s[0, 0] + 0.8 * (s[1, 1] + s[2, 2]) + normal + shear - 1)

    return u.plastic(dissipation)


# Rates and creep


@listed
def norton(u):
    drag = 100 * u.MPa
    return u.plastic(
        lambda s, rate, z: creeps(drag / u.s / 6.5 * (von_mises(s) / drag) ** 6.5), DEVIATORIC
    )


@listed
def perzyna(u):
    def dissipation(stress, rate, z):
        drag, excess = 50 * u.MPa, von_mises(stress) - (250 + 2e3 * z.p) * u.MPa
        potential = 100 / u.s * drag / 3.5 * (positive_part(excess) / drag) ** 3.5
        return creeps(potential) + evolves(rate.p, speed(rate.ep))

    return u.plastic(dissipation, DEVIATORIC, p=SCALAR)


@listed
def viscous_cone(u):
    def dissipation(stress, rate, z):
        excess = ufl.sqrt(j2(stress)) + 0.5 * mean(stress) - 90 * u.MPa
        return creeps(positive_part(excess) ** 2 / (2e-2 * u.MPa * u.s))

    return u.plastic(dissipation)


@listed
def garofalo(u):
    def dissipation(stress, rate, z):
        q = von_mises(stress)
        size = 10 / u.s * ufl.sinh(q / (150 * u.MPa)) ** 4.5
        return evolves(rate.ep, size * 1.5 * stress / q)

    return u.plastic(dissipation, DEVIATORIC)


@listed
def eyring(u):
    unit = 20 * u.MPa
    return u.plastic(
        lambda s, rate, z: creeps(1e-3 / u.s * unit * ufl.cosh(von_mises(s) / unit)), DEVIATORIC
    )


@listed
def primary_creep(u):
    def dissipation(stress, rate, z):
        surface = yields(
            von_mises(stress) - 200 * u.MPa * (rate.p * u.s) ** 0.2 * (z.p + 1e-8) ** 0.1
        )
        return surface + evolves(rate.p, surface.multiplier)

    return u.plastic(dissipation, DEVIATORIC, p=SCALAR)


@listed
def bodner_partom(u):
    def dissipation(stress, rate, z):
        strength = (1200 - 400 * ufl.exp(-z.work / (5 * u.MPa))) * u.MPa
        size = 1e6 / u.s * ufl.exp(-0.5 * (strength**2 / (3 * j2(stress))) ** 1.5)
        flow = evolves(rate.ep, size * stress / ufl.sqrt(j2(stress)))
        return flow + evolves(rate.work, ufl.inner(stress, rate.ep))

    return u.plastic(dissipation, DEVIATORIC, work=SCALAR)


@listed
def anand(u):
    def dissipation(stress, rate, z):
        resistance = 300 * u.MPa + z.s
        ratio = (rate.p * u.s / 1e3) ** 0.3
        surface = yields(von_mises(stress) - resistance / 2 * ufl.ln(ratio + (1 + ratio**2) ** 0.5))
        gap = 1 - resistance / (600 * u.MPa)
        hardening = evolves(rate.s, 2e4 * u.MPa * gap * abs(gap) ** 0.5 * rate.p)
        return surface + evolves(rate.p, surface.multiplier) + hardening

    return u.plastic(dissipation, DEVIATORIC, p=SCALAR, s=SCALAR)


@listed
def zerilli_armstrong(u):
    def dissipation(stress, rate, z):
        heat = 293 + z.heat
        activation = ufl.exp((-0.007 + 0.0004 * ufl.ln(1e-3 + rate.p * u.s)) * heat)
        surface = yields(von_mises(stress) - (65 + 1033 * activation + 266 * z.p**0.289) * u.MPa)
        warming = evolves(rate.heat, von_mises(stress) * rate.p / (3.5 * u.MPa))
        return surface + evolves(rate.p, surface.multiplier) + warming

    return u.plastic(dissipation, DEVIATORIC, p=SCALAR, heat=SCALAR)


@listed
def creep_and_plasticity(u):
    def dissipation(rate, z):
        drag = 100 * u.MPa
        creep = creeps(drag / u.s / 5 * (von_mises(force(z.creep)) / drag) ** 5)
        surface = yields(von_mises(force(z.ep)) - (250 + 1e3 * z.p**0.5) * u.MPa)
        return creep + surface + evolves(rate.p, surface.multiplier)

    kinds = {"ep": DEVIATORIC, "creep": DEVIATORIC, "p": SCALAR}
    return u.law(lambda e, z: u.energy(e - z.ep - z.creep), dissipation, **kinds)


# Cyclic loads


def with_back_strains(u, dissipation, **kinds):
    def stored(e, z):
        back = 50e3 * ufl.inner(z.a, z.a) + 5e3 * ufl.inner(z.b, z.b)
        return u.energy(e - z.ep) + back * u.MPa / 3

    return u.law(stored, dissipation, ep=DEVIATORIC, a=DEVIATORIC, b=DEVIATORIC, **kinds)


@listed
def armstrong_frederick_by_potential(u):
    def dissipation(rate, z):
        xa, xb = -force(z.a), -force(z.b)
        f = von_mises(force(z.ep) - xa - xb) - 200 * u.MPa
        recall = 0.75 / u.MPa * (300 / 50e3 * ufl.inner(xa, xa) + 20 / 5e3 * ufl.inner(xb, xb))
        return yields(f, flow_potential=f + recall)

    return with_back_strains(u, dissipation)


@listed
def viscous_chaboche(u):
    def dissipation(rate, z):
        shifted = force(z.ep) + force(z.a) + force(z.b)
        excess = von_mises(shifted) - (250 - 50 * ufl.exp(-30 * z.p)) * u.MPa
        drag, size = 40 * u.MPa, speed(rate.ep)
        recovery = 1e3 / u.s * (ds.norm(z.b) / 1e-2) ** 2 * z.b
        return (
            creeps(drag / u.s / 8 * (positive_part(excess) / drag) ** 8)
            + evolves(rate.p, size)
            + evolves(rate.a, rate.ep - 300 * z.a * size)
            + evolves(rate.b, rate.ep - 20 * z.b * size - recovery)
        )

    return with_back_strains(u, dissipation, p=SCALAR)


@listed
def ohno_wang(u):
    def dissipation(rate, z):
        law = yields(von_mises(force(z.ep) + force(z.a) + force(z.b)) - 200 * u.MPa)
        for back, change, recall in ((z.a, rate.a, 300), (z.b, rate.b, 20)):
            size = recall * speed(back)
            push = positive_part(2 / 3 * recall * ufl.inner(rate.ep, back))
            law += evolves(change, rate.ep - recall * size**4 * push * back)
        return law

    return with_back_strains(u, dissipation)


def nested(u, limits, modulus):
    def stored(e, z):
        parts = list(vars(z).values())
        back = sum(modulus * u.MPa * ufl.inner(p, p) for p in parts)
        return u.energy(e - sum(parts[1:], parts[0])) + back

    def dissipation(rate, z):
        pairs = zip(vars(z).values(), limits, strict=True)
        return sum(yields(von_mises(force(p)) - float(limit) * u.MPa) for p, limit in pairs)

    return u.law(stored, dissipation, **{f"p{i}": DEVIATORIC for i in range(len(limits))})


LAWS["two_surfaces"] = lambda u: nested(u, [200, 300], 8e3)
LAWS["iwan_series"] = lambda u: nested(u, np.geomspace(2, 200, 10), 80e3)


# Damage and shape memory


@listed
def lemaitre(u):
    def dissipation(rate, z):
        surface = yields(von_mises(force(z.ep)) / (1 - z.d) - (300 + 1e3 * z.r) * u.MPa)
        growth = force(z.d) / (2 * u.MPa) * surface.multiplier / (1 - z.d)
        laws = evolves(rate.r, surface.multiplier) + evolves(rate.d, growth)
        return surface + laws + ds.within(z.d, 0, 0.9)

    kinds = {"ep": DEVIATORIC, "r": SCALAR, "d": SCALAR}
    return u.law(lambda e, z: (1 - z.d) * u.energy(e - z.ep), dissipation, **kinds)


@listed
def lemaitre_by_potential(u):
    def stored(e, z):
        return (1 - z.d) * u.energy(e - z.ep) + 200 * u.MPa * (z.r + ufl.exp(-20 * z.r) / 20)

    def dissipation(rate, z):
        f = von_mises(force(z.ep)) / (1 - z.d) + force(z.r) - 300 * u.MPa
        strength = 50 * u.MPa
        return yields(f, f + strength / 2 / (1 - z.d) * (force(z.d) / strength) ** 2)

    return u.law(stored, dissipation, ep=DEVIATORIC, r=SCALAR, d=SCALAR)


@listed
def marigo(u):
    return u.law(
        lambda e, z: (1 - z.d) * u.energy(e),
        lambda rate, z: yields(force(z.d) - (0.1 + 5 * z.d) * u.MPa) + ds.within(z.d, 0, 0.99),
        d=SCALAR,
    )


@listed
def kachanov(u):
    def dissipation(rate, z):
        drag, q = 100 * u.MPa, von_mises(force(z.ep)) / (1 - z.d)
        growth = evolves(rate.d, 10 / u.s * (q / drag) ** 3.5) + ds.within(z.d, upper=0.9)
        return creeps(drag / u.s / 6 * (q / drag) ** 6) + growth

    return u.law(lambda e, z: (1 - z.d) * u.energy(e - z.ep), dissipation, ep=DEVIATORIC, d=SCALAR)


@listed
def rousselier(u):
    def dissipation(stress, rate, z):
        unit, voids = 400 * u.MPa, 1e-3 + z.f
        swelling = 2 * unit * voids * ufl.exp(mean(stress) / unit)
        surface = yields(von_mises(stress) + swelling - (300 + 1e3 * z.p) * u.MPa)
        growth = evolves(rate.f, (1 - voids) * ufl.tr(rate.ep))
        return surface + evolves(rate.p, surface.multiplier) + growth

    return u.plastic(dissipation, p=SCALAR, f=SCALAR)


@listed
def plain_gurson(u):
    def dissipation(stress, rate, z):
        matrix, voids = 300 * u.MPa * (1 + z.p / 0.002) ** 0.1, 0.01 + z.f
        f = ufl.conditional(voids < 0.015, voids, 0.015 + 3 * (voids - 0.015))
        swelling = 3 * f * ufl.cosh(1.5 * mean(stress) / matrix)
        return (
            yields(3 * j2(stress) / matrix**2 + swelling - 1 - 2.25 * f**2)
            + evolves(rate.p, ufl.inner(stress, rate.ep) / ((1 - voids) * matrix))
            + evolves(rate.f, (1 - voids) * ufl.tr(rate.ep))
        )

    return u.plastic(dissipation, p=SCALAR, f=SCALAR)


@listed
def shape_memory(u):
    return u.law(
        lambda e, z: u.energy(e - z.t) + (150 * ds.norm(z.t) + 500 * ufl.inner(z.t, z.t)) * u.MPa,
        lambda rate, z: 50 * u.MPa * ds.norm(rate.t) + ds.within(ds.norm(z.t), upper=0.005),
        t=DEVIATORIC,
    )


@listed
def martensite_variants(u):
    shapes = [ufl.as_matrix((4e-3 * (np.diag(row) - np.eye(3) / 3)).tolist()) for row in np.eye(3)]

    def stored(e, z):
        total = z.a + z.b + z.c
        strain = z.a * shapes[0] + z.b * shapes[1] + z.c * shapes[2]
        return u.energy(e - strain) + (0.5 * total + 0.1 * total**2) * u.MPa

    def dissipation(rate, z):
        bounds = sum(ds.within(each, lower=0) for each in vars(z).values())
        friction = 0.2 * u.MPa * sum(abs(each) for each in vars(rate).values())
        return friction + bounds + ds.within(z.a + z.b + z.c, upper=1)

    return u.law(stored, dissipation, a=SCALAR, b=SCALAR, c=SCALAR)


# Soils, rocks and concrete


@listed
def hardening_cone(u):
    def dissipation(stress, rate, z):
        q, friction = von_mises(stress), 0.6 + 0.6 * z.p / (z.p + 0.01)
        cohesion = (100 + 100 * ufl.exp(-100 * z.p)) * u.MPa
        surface = yields(q + friction * mean(stress) - cohesion, q + 0.3 * mean(stress))
        return surface + evolves(rate.p, speed(ufl.dev(rate.ep)))

    return u.plastic(dissipation, p=SCALAR)


@listed
def hyperbolic_cone(u):
    return u.plastic(
        lambda s, rate, z: yields(ufl.sqrt(j2(s) + (5 * u.MPa) ** 2) + 0.5 * mean(s) - 90 * u.MPa)
    )


@listed
def cone_and_flat_cap(u):
    def dissipation(stress, rate, z):
        q, p = von_mises(stress), -mean(stress)
        cap = yields(p - 300 * u.MPa * ufl.exp(20 * z.c))
        cone = yields(q - p - 150 * u.MPa, q - 0.2 * p)
        return cone + cap + yields(-p - 50 * u.MPa) + evolves(rate.c, cap.multiplier)

    return u.plastic(dissipation, c=SCALAR)


@listed
def cone_and_elliptic_cap(u):
    def dissipation(stress, rate, z):
        q, p = von_mises(stress), -mean(stress)
        centre = 200 * u.MPa * ufl.exp(-20 * ufl.tr(z.ep))
        cap = ufl.sqrt(positive_part(p - centre) ** 2 + (0.5 * q) ** 2)
        return yields(q - p - 150 * u.MPa) + yields(cap - 0.5 * (150 * u.MPa + centre))

    return u.plastic(dissipation)


@listed
def rankine(u):
    def dissipation(stress, rate, z):
        surface = yields(principal_values(stress)[0] - 100 * u.MPa * ufl.exp(-200 * z.k))
        return surface + evolves(rate.k, surface.multiplier)

    return u.plastic(dissipation, k=SCALAR)


@listed
def mohr_coulomb_with_cutoff(u):
    def dissipation(stress, rate, z):
        s1, _, s3 = principal_values(stress)
        return yields(3 * s1 - s3 - 300 * u.MPa, 1.4 * s1 - s3) + yields(s1 - 40 * u.MPa)

    return u.plastic(dissipation)


@listed
def cone_and_rankine(u):
    def dissipation(stress, rate, z):
        cone = yields(von_mises(stress) + 0.6 * mean(stress) - 240 * u.MPa)
        return cone + yields(principal_values(stress)[0] - 60 * u.MPa)

    return u.plastic(dissipation)


@listed
def hoek_brown(u):
    def dissipation(stress, rate, z):
        (s1, _, s3), strength = principal_values(stress), 300 * u.MPa
        return yields((s1 - s3) ** 2 / strength + 10 * s1 - strength)

    return u.plastic(dissipation)


@listed
def hoek_brown_with_root(u):
    def dissipation(stress, rate, z):
        (s1, _, s3), strength = principal_values(stress), 300 * u.MPa
        return yields(s1 - s3 - strength * ufl.sqrt(1 - 10 * s1 / strength))

    return u.plastic(dissipation)


@listed
def ottosen(u):
    def dissipation(stress, rate, z):
        s = stress / (300 * u.MPa)
        radius = ufl.sqrt(j2(s) + 1e-3**2)  # The Lode angle is not defined at a sharp apex.
        lode = 1.5 * 3**0.5 * ufl.det(ufl.dev(s)) / radius**3
        shape = 11.7 * ufl.cos(ufl.acos(0.98 * lode) / 3)
        return yields(1.28 * j2(s) + shape * radius + 3.2 * ufl.tr(s) - 1)

    return u.plastic(dissipation)


@listed
def weak_plane(u):
    def dissipation(stress, rate, z):
        n = ufl.as_vector([0.6, 0.8, 0])
        normal = ufl.dot(n, stress * n)
        shear = ds.norm(stress * n - normal * n)
        joint = yields(shear + 0.5 * normal - 50 * u.MPa, shear + 0.1 * normal)
        return joint + yields(von_mises(stress) + 0.6 * mean(stress) - 300 * u.MPa)

    return u.plastic(dissipation)


@listed
def cam_clay_nonlinear(u):
    def stored(e, z):
        elastic = e - z.ep
        bulk = 2e-3 * 200 * u.MPa * ufl.exp(-ufl.tr(elastic) / 2e-3)
        return bulk + 80e3 * u.MPa * ufl.inner(ufl.dev(elastic), ufl.dev(elastic))

    def dissipation(rate, z):
        p, q = -mean(force(z.ep)), von_mises(force(z.ep))
        size = 400 * u.MPa * ufl.exp(z.c)
        return yields(q**2 / 1.44 + p * (p - size)) + evolves(rate.c, -ufl.tr(rate.ep) / 0.02)

    return u.law(stored, dissipation, ep=SYMMETRIC, c=SCALAR)


# Crystals


def crystal_of(u, dissipation, **kinds):
    def stored(e, z):
        for name, schmid in zip(SLIPS, SCHMID, strict=True):
            e = e - getattr(z, name) * schmid
        return u.energy(e)

    def of_slips(rate, z):
        stresses = [force(getattr(z, name)) / (50 * u.MPa) for name in SLIPS]
        return dissipation(stresses, [getattr(rate, name) for name in SLIPS], rate, z)

    return u.law(stored, of_slips, **SLIPS, **kinds)


@listed
def crystal(u):
    return crystal_of(u, lambda stresses, *_: sum(yields(abs(each) - 1) for each in stresses))


@listed
def crystal_power_law(u):
    unit = 50 * u.MPa / u.s / 11
    return crystal_of(u, lambda stresses, *_: sum(creeps(unit * abs(s) ** 11) for s in stresses))


@listed
def crystal_taylor_hardening(u):
    def dissipation(stresses, slips, rate, z):
        surfaces = sum(yields(abs(each) - 2 + ufl.exp(-20 * z.total)) for each in stresses)
        return surfaces + evolves(rate.total, sum(map(abs, slips)))

    return crystal_of(u, dissipation, total=SCALAR)


@listed
def crystal_voce_hardening(u):
    def dissipation(stresses, slips, rate, z):
        strength, unit = 1 + z.h, 50 * u.MPa / u.s / 21
        law = sum(creeps(unit * strength * (abs(each) / strength) ** 21) for each in stresses)
        return law + evolves(rate.h, 20 * (1 - z.h) * sum(map(abs, slips)))

    return crystal_of(u, dissipation, h=SCALAR)


@listed
def crystal_latent_hardening(u):
    def dissipation(stresses, slips, rate, z):
        law, total = 0, sum(map(abs, slips))
        for i, (stress, slip) in enumerate(zip(stresses, slips, strict=True)):
            strength = 1 + getattr(z, f"h{i}")
            law += creeps(50 * u.MPa / u.s * strength / 21 * (abs(stress) / strength) ** 21)
            law += evolves(getattr(rate, f"h{i}"), 10 * (1.4 * total - 0.4 * abs(slip)))
        return law

    return crystal_of(u, dissipation, **{f"h{i}": SCALAR for i in range(12)})


@listed
def crystal_by_stress(u):
    def dissipation(stress, rate, z):
        return sum(yields(abs(ufl.inner(stress, m)) - 50 * u.MPa) for m in SCHMID)

    return u.plastic(dissipation, DEVIATORIC)
