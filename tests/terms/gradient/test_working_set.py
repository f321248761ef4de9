"""The short cuts for a few moving nodes give the result of SNES and of two sweeps on all cells."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from boxes import box
from helpers.problems import assert_same_records, imbalance, record

import dolfinx_staggered as ds
from dolfinx_staggered.simulation.simulation import view_of
from dolfinx_staggered.terms.gradient import minimum, relaxation

GLASS = ds.PhaseField(
    density=2450.0,
    elasticity=ds.Isotropic(32e9, 0.2),
    fracture_energy=100.0,
    length_scale=0.03,
    variant="AT1",
)


def cracking_plate(comm, material=GLASS, cells=48, **options):
    plate = box("quadrilateral", cells, distortion=0.1, comm=comm)
    pull = [ds.Pressure(plate.facets("ymin", "ymax"), -1.5e6)]
    notch = {"damage": lambda x: (x[0] < 0.4) & (np.abs(x[1] - 0.5) < 0.03)}
    return ds.Simulation(plate.mesh, material, end=3e-4, conditions=pull, initial=notch, **options)


@pytest.mark.mpi
def test_a_running_crack(monkeypatch):
    solve, solved = relaxation.Relaxation.solve, []
    monkeypatch.setattr(
        relaxation.Relaxation, "solve", lambda *a: solved.append(solve(*a)) or solved[-1]
    )
    sim = cracking_plate(MPI.COMM_WORLD)
    (block,) = view_of(sim).model.blocks
    at_first = MPI.COMM_WORLD.allreduce(len(block.awake))
    found = record(sim)
    awake, every = (MPI.COMM_WORLD.allreduce(len(b)) for b in (block.awake, block.batches.all))
    assert at_first + 2 < awake < 0.7 * every
    assert sum(each is not None for each in solved) == len(solved) > sim.steps

    monkeypatch.setattr(minimum, "may_lie_dormant", lambda *_: False)
    solved.clear()
    expected = record(cracking_plate(MPI.COMM_SELF, petsc_options={"snes_max_it": 100}))
    assert solved == []
    assert_same_records(found, expected, 1e-9)
    assert imbalance(found[0]) < 1e-9


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_dormant_cells_in_the_reference_back_end():
    fused, reference = (
        record(cracking_plate(MPI.COMM_SELF, cells=16, backend=each))
        for each in ("fused", "reference")
    )
    assert_same_records(fused, reference, 1e-9)


@pytest.mark.mpi
def test_damage_all_over_the_body_needs_few_reductions(monkeypatch):
    material = replace(GLASS, variant="AT2", length_scale=0.1)
    expected = record(
        cracking_plate(MPI.COMM_SELF, material, 16, petsc_options={"snes_max_it": 99})
    )
    monkeypatch.setattr(minimum, "Minimisation", None)
    reduce, calls = relaxation.Relaxation._reduce, []
    monkeypatch.setattr(relaxation.Relaxation, "_reduce", lambda r: calls.append(0) or reduce(r))
    sim = cracking_plate(MPI.COMM_WORLD, material, 16)
    assert_same_records(record(sim), expected, 1e-9)
    assert sim.steps < len(calls) < 10 * sim.steps
