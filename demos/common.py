"""What the demos share: their options, fields gathered from all ranks, and pictures.

It uses only the public API. The fields are those of elements of degree 1, except in `at_nodes`.
"""

import argparse
import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

MESHES = Path(__file__).parent / "meshes"
BROKEN = 0.9  # The damage from which a node counts as part of a crack.
is_first_rank = MPI.COMM_WORLD.rank == 0


def read_options(name, description):
    """The options `small` and `output`. The output directory is made."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--small", action="store_true", help="a coarse run of a few seconds")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("results") / name,
        metavar="DIR",
        help="where to write, replacing an earlier run's files (default: %(default)s)",
    )
    options = parser.parse_args()
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the directory {options.output}: {error.strerror}")
    return options


def report(directory, **measured):
    """Prints the measured numbers, and writes them to measured.json."""
    if is_first_rank:
        measured = {name: float(value) for name, value in measured.items()}
        for name, value in measured.items():
            print(f"{name:>{max(map(len, measured))}} = {value:.4g}")
        (directory / "measured.json").write_text(json.dumps(measured, indent=2) + "\n")
        print(f"The results are in {directory}.")


def imbalance(log):
    """The greatest imbalance in an `EnergyLog`, over the peak energy."""
    peak = max(row.kinetic + row.stored + row.dissipated for row in log.rows)
    return max(abs(row.imbalance) for row in log.rows) / peak


def _rows(function):
    return function.x.array.reshape(-1, function.function_space.dofmap.bs)


def _scalar(rows):
    return rows[:, 0] if rows.shape[1] == 1 else np.linalg.norm(rows, axis=1)


def _from_all_ranks(sim, array):
    return np.concatenate(sim.mesh.comm.allgather(array))


def at_nodes(sim, name):
    """The positions of all nodes and a field there, or its norm. Collective."""
    function = sim.field(name)
    space = function.function_space
    owned = space.dofmap.index_map.size_local
    x = space.tabulate_dof_coordinates()[:owned, : sim.mesh.geometry.dim]
    return _from_all_ranks(sim, x), _from_all_ranks(sim, _scalar(_rows(function))[:owned])


def in_cells(sim, name):
    """The corners (cells, 4, 2) of all quadrilaterals, and a field or its norm. Collective.

    The field has one column if it is constant in each cell, and else one for each corner.
    """
    function, mesh = sim.field(name), sim.mesh
    owned = mesh.topology.index_map(2).size_local
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned], :2]
    values = _scalar(_rows(function))[function.function_space.dofmap.list[:owned]]
    return _from_all_ranks(sim, corners), _from_all_ranks(sim, values)


def run_and_time_the_crack(sim, looks):
    """Runs to the end, and looks at the damage that many times. Collective.

    Returns:
        The positions of all nodes, and the time at which each broke, or infinity.
    """
    x, before = at_nodes(sim, "damage")
    broke_at = np.where(before >= BROKEN, sim.time, np.inf)
    for step in np.unique(np.linspace(sim.step_index, sim.steps, looks + 1).astype(int))[1:]:
        start = sim.time
        sim.advance(step - sim.step_index)
        after = at_nodes(sim, "damage")[1]
        new = np.isinf(broke_at) & (after >= BROKEN)
        share = (BROKEN - before[new]) / (after[new] - before[new])
        broke_at[new], before = start + share * (sim.time - start), after
    return x, broke_at


def new_figure(layout, size, **options):
    """A figure that needs no display, and its panels in the order of their letters."""
    figure = Figure(figsize=size, dpi=110, layout="constrained")
    panels = figure.subplot_mosaic(layout, **options)
    return figure, [panels[letter] for letter in sorted(panels)]


def draw_field(panel, corners, values, label=None, **style):
    """Draws what `in_cells` gave, in millimetres. A label adds a colour bar."""
    triangles = 4 * np.arange(len(corners))[:, None, None] + [[0, 1, 3], [0, 3, 2]]
    grid = Triangulation(*1e3 * corners.reshape(-1, 2).T, triangles.reshape(-1, 3))
    values = np.broadcast_to(values, corners.shape[:2]).ravel()
    image = panel.tripcolor(grid, values, shading="gouraud", **style)
    panel.margins(0)
    panel.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    if label:
        panel.figure.colorbar(image, ax=panel, label=label, shrink=0.8)


def draw_energy(panel, log, unit="J/m", time_unit="µs"):
    """Draws the balance in an `EnergyLog`."""
    times = [row.time * {"µs": 1e6, "ms": 1e3}[time_unit] for row in log.rows]
    names = ("stored", "kinetic", "dissipated")
    parts = [[getattr(row, name) for row in log.rows] for name in names]
    panel.stackplot(times, parts, labels=names, colors=["#4c78a8", "#9ecae9", "#f58518"])
    initial = sum(part[0] for part in parts)
    supplied = [initial + row.work for row in log.rows]
    panel.plot(times, supplied, "k--", label="initial + work" if initial else "work")
    panel.margins(x=0)
    panel.set(xlabel=f"t ({time_unit})", ylabel=f"energy ({unit})")
    panel.set_title(f"Imbalance: {imbalance(log):.0e} of the peak")
    panel.legend(loc="best", fontsize="small")
