"""The general solver along seeded random paths, against the laws as they are written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_paths import StepCheck, follow, potentials_of, random_increments, study
from textbook_laws import LAWS, Units

SI = Units()
IN_PLANE = [
    *("sand", "mohr_coulomb_sand", "mohr_coulomb_with_cutoff", "cone_and_flat_cap"),
    *("hoek_brown_with_root", "cam_clay", "plain_gurson", "johnson_cook_heated", "table"),
    *("hosford_sharp", "barlat_1991", "anand", "viscous_chaboche", "lemaitre", "marigo"),
    *("kachanov", "shape_memory", "two_surfaces", "crystal", "crystal_power_law"),
    *("cone_and_elliptic_cap", "crystal_voce_hardening", "ottosen"),
]
CASES = [
    *((name, "plane strain") for name in IN_PLANE),
    *((name, "3-D") for name in ("mohr_coulomb", "hill")),
    *((name, "plane stress") for name in ("sand", "cam_clay", "chaboche")),
]


@pytest.mark.parametrize(("name", "space"), CASES)
def test_every_step_converges_and_meets_the_rules(name, space):
    failed, flowing, error = study(LAWS[name](SI), space, SI, checks=12)
    assert failed == 0
    assert flowing > 0.1
    assert error < 1e-4  # That of the differences in the check.


def steps_of(name, units, count=64):
    potentials = potentials_of(LAWS[name](units), "plane strain")
    increments = random_increments(np.random.default_rng(1), 60, count)
    return potentials, follow(potentials, 1e-7 * units.s, increments)


def test_the_check_notices_a_wrong_increment():
    potentials, (*rows, lost) = steps_of("cam_clay", SI)
    strain, jump, z, new = (each[lost.argmax()] for each in rows)
    for wrong in (z + 0.9 * (new - z), z + 1.1 * (new - z), z + np.roll(new - z, 1)):
        assert StepCheck(potentials, 1e-7, 3e8, strain, jump, z, wrong).error() > 1e-3


@pytest.mark.parametrize("units", [Units(1e-12, 1e9), Units(1e12, 1e-6)], ids=["small", "large"])
@pytest.mark.parametrize("name", ["mohr_coulomb_sand", "cam_clay", "hosford_sharp", "shape_memory"])
def test_the_units_do_not_matter(name, units):
    (*_, expected, energy), (*_, found, lost) = (steps_of(name, u)[1] for u in (SI, units))
    assert_allclose(found, expected, rtol=0, atol=1e-11)
    assert_allclose(lost / units.MPa, energy / SI.MPa, rtol=0, atol=1e-8)


def test_creep_is_left_out_only_far_below_round_off():
    potentials = potentials_of(LAWS["crystal_power_law"](SI), "plane strain")
    shears = np.array([1e-6, 3e-5])
    increments = np.zeros((1, 2, 6))
    increments[0, :, 5] = 2 * shears
    *_, slips, _ = follow(potentials, 1e-7, increments)
    resolved = 210e9 / 2.6 * shears / np.sqrt(6) / 50e6
    assert not slips[0].any()
    assert_allclose(np.abs(slips[1]).max(), 1e-7 * resolved[1] ** 10, rtol=1e-12)
    assert np.abs(slips[1]).max() < 1e-18 * shears[1]
