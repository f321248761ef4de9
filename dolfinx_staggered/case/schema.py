"""Every table and key of a case file, checked as far as that is possible without the mesh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_staggered.case.document import read_document
from dolfinx_staggered.case.materials import read_material
from dolfinx_staggered.case.readers import (
    Reader,
    choice,
    expression,
    flag,
    list_of,
    none_or_more,
    number,
    one_or_more,
    positive,
    table,
    tag,
    tensor,
    text,
    unavailable,
    whole,
)

_POINT = list_of(number, 2, 3)
_VECTOR = list_of(expression, 2, 3)
_FIELDS_MISSING = ("damage", "fluid_content", "pore_pressure")
_FIELDS = one_or_more(choice(None, missing=_FIELDS_MISSING))

_MESH: dict[str, Reader] = {
    "file": text,
    "box": list_of(_POINT, 2),
    "cells": list_of(whole(1), 2, 3),
    "cell_type": choice(("quadrilateral", "hexahedron", "triangle", "tetrahedron")),
}
_DISCRETIZATION: dict[str, Reader] = {
    "element": choice(("lagrange",), missing=("bjt",)),
    "degree": whole(0),
    "plane": choice(("strain", "stress")),
}
_INITIAL: dict[str, Reader] = {
    "velocity": _VECTOR,
    "displacement": _VECTOR,
    **dict.fromkeys(_FIELDS_MISSING, unavailable),
}
_BOUNDARY: dict[str, Reader] = {
    "on": one_or_more(tag),
    "where": expression,
    "velocity": _VECTOR,
    "velocity_x": expression,
    "velocity_y": expression,
    "velocity_z": expression,
    "traction": _VECTOR,
    "pressure": expression,
    "support_stiffness": tensor(number),
    "absorbing": flag,
    "pore_pressure": unavailable,
    "pml_thickness": unavailable,
    "adhesive": unavailable,
}
_LOAD: dict[str, Reader] = {"body_force": _VECTOR, "prestress": tensor(expression)}
_RECEIVER: dict[str, Reader] = {"name": text, "at": _POINT, "fields": _FIELDS}
_TIME: dict[str, Reader] = {
    "end": positive,
    "step": positive,
    "scheme": choice(("centred", "original")),
}
_OUTPUT: dict[str, Reader] = {
    "directory": text,
    "snapshots": whole(0),
    "fields": _FIELDS,
    "energy_every": whole(1),
    "receivers_every": whole(1),
    "report": flag,
    "checkpoint_every": unavailable,
}
_CASE = table(
    {
        "mesh": table(_MESH),
        "discretization": table(_DISCRETIZATION),
        "material": one_or_more(read_material),
        # The names of the internal variables depend on the materials; the simulation checks them.
        "initial": table(_INITIAL, others=tensor(expression)),
        "boundary": none_or_more(table(_BOUNDARY)),
        "load": table(_LOAD),
        "source": unavailable,
        "receiver": none_or_more(table(_RECEIVER, required=("name", "at"))),
        "time": table(_TIME, required=("end",)),
        "output": table(_OUTPUT),
    },
    required=("mesh", "material", "time"),
)


@dataclass(frozen=True)
class Case:
    """The checked tables of a case file."""

    path: Path
    tables: dict[str, Any]
    warnings: list[str]

    def table(self, name: str) -> dict[str, Any]:
        """The keys given in ``[name]``."""
        return dict(self.tables.get(name, {}))

    def entries(self, name: str) -> dict[str, dict[str, Any]]:
        """The ``[[name]]`` tables, by the key that messages give them."""
        entries = self.tables.get(name, [])
        return {f"{name}[{index}]": entry for index, entry in enumerate(entries, start=1)}

    def resolve(self, path: str) -> Path:
        """A path in the case, which is relative to the case file and may come from Windows."""
        return self.path.parent / path.replace("\\", "/")


def read_case(path: Path, comm: MPI.Comm) -> Case:
    """Read a case file and check its keys and values. Collective."""
    document, warnings = read_document(path, comm)
    return Case(path, _CASE(document, ""), warnings)
