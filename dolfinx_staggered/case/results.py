"""The output directory of a case, and the observers that fill it."""

import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numpy as np

from dolfinx_staggered import Simulation
from dolfinx_staggered.case.readers import blame, sized
from dolfinx_staggered.case.schema import Case
from dolfinx_staggered.errors import InputError
from dolfinx_staggered.io import EnergyLog, Receivers, Snapshots
from dolfinx_staggered.io.files import make_way, partial_path, replace_text, writing
from dolfinx_staggered.io.options import check_fields
from dolfinx_staggered.io.receivers import DEFAULT_FIELDS, Sampler
from dolfinx_staggered.io.snapshots import DEFAULT_COUNT, snapshot_files

_RECEIVERS, _ENERGY, _SUMMARY = "receivers.csv", "energy.csv", "summary.json"


def output_directory(case: Case) -> Path:
    """Where the case wants its results."""
    if directory := case.table("output").get("directory"):
        return case.resolve(directory)
    return case.path.parent / "results" / case.path.stem


def check_directory(directory: Path, comm: MPI.Comm, *, overwrite: bool) -> None:
    """Refuse a directory that we cannot or may not write to. Changes nothing. Collective."""
    with writing(comm, directory, starting=True):
        if comm.rank == 0:
            nearest = next(path for path in (directory, *directory.parents) if path.exists())
            if not nearest.is_dir():
                raise InputError(f"Cannot write to {directory}: {nearest} is not a directory.")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"Cannot write to {directory}: no permission for {nearest}.")
            if not overwrite and (existing := _result_files(directory)):
                raise InputError(
                    f"{directory} already holds results ({existing[0].name}). "
                    "Pass --overwrite to replace them, or --output for another directory."
                )


def check_outputs(case: Case, sim: Simulation) -> None:
    """Refuse the receivers and fields that `start_results` would. Writes nothing. Collective."""
    points, fields = _receivers(case, sim)
    if points:
        Sampler(sim, points, fields)
    if "fields" in case.table("output"):
        with blame("output.fields"):
            check_fields(sim, case.table("output")["fields"])


def start_results(case: Case, sim: Simulation, directory: Path, *, overwrite: bool) -> None:
    """Remove earlier results if allowed, and attach the observers. Collective."""
    with writing(sim.mesh.comm, directory, starting=True):
        if sim.mesh.comm.rank == 0 and overwrite:
            make_way(_result_files(directory), overwrite=True)
    keys = case.table("output")
    EnergyLog(sim, every=keys.get("energy_every", 1), path=directory / _ENERGY, in_memory=False)
    points, fields = _receivers(case, sim)
    if points:
        every, path = keys.get("receivers_every", 1), directory / _RECEIVERS
        Receivers(sim, points, fields=fields, every=every, path=path, in_memory=False)
    if count := keys.get("snapshots", DEFAULT_COUNT):
        Snapshots(sim, directory, count=count, fields=keys.get("fields"))


def write_summary(
    sim: Simulation, directory: Path, *, setup_seconds: float, loop_seconds: float
) -> None:
    """Write ``summary.json``, which marks a finished run. Collective."""
    comm = sim.mesh.comm
    summary = {
        "steps": int(sim.steps),
        "end": float(sim.end),
        "time_step": float(sim.time_step),
        "critical_time_step": float(sim.critical_time_step),
        "velocity_dofs": int(sim.velocity_dofs),
        "ranks": comm.size,
        "backend": sim.backend,
        "setup_seconds": setup_seconds,
        "loop_seconds": loop_seconds,
    }
    with writing(comm, directory / _SUMMARY):
        if comm.rank == 0:
            text = json.dumps(summary | {"versions": _versions()}, indent=2)
            replace_text(directory / _SUMMARY, text + "\n")


def own_version() -> str:
    """The version of this package."""
    try:
        return metadata.version("dolfinx-staggered")
    except metadata.PackageNotFoundError:
        return "not installed"


def _versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "dolfinx_staggered": own_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def _result_files(directory: Path) -> list[Path]:
    summary = directory / _SUMMARY
    files = [summary, partial_path(summary), directory / _ENERGY, directory / _RECEIVERS]
    return [file for file in files if os.path.lexists(file)] + snapshot_files(directory)


def _receivers(case: Case, sim: Simulation) -> tuple[dict[str, Any], dict[str, Any]]:
    points, fields = {}, {}
    for key, entry in case.entries("receiver").items():
        name = entry["name"]
        if name in points:
            raise InputError(f"{key}.name: an earlier receiver is also called {name!r}.")
        points[name] = sized(entry["at"], f"{key}.at", sim.mesh.geometry.dim)
        with blame(f"{key}.fields"):
            fields[name] = check_fields(sim, entry.get("fields", DEFAULT_FIELDS))
    return points, fields
