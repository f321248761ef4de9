"""Parses XDMF meshes with tags, as DOLFINx and meshio write them.

meshio opens no file with several grids, and the reader of DOLFINx can fail on some ranks only.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.io.meshes.contents import Block, Contents, Indices, Label, block_in_vtk_order

# The name, the code in a mixed topology, the shape and the node count.
_TOPOLOGIES = [
    ("polyvertex", 1, "point", 1),
    ("polyline", 2, "interval", 2),
    ("edge_3", 34, "interval", 3),
    ("triangle", 4, "triangle", 3),
    ("triangle_6", 36, "triangle", 6),
    ("quadrilateral", 5, "quadrilateral", 4),
    ("quadrilateral_8", 37, "quadrilateral", 8),
    ("quadrilateral_9", 35, "quadrilateral", 9),
    ("tetrahedron", 6, "tetrahedron", 4),
    ("tetrahedron_10", 38, "tetrahedron", 10),
    ("hexahedron", 9, "hexahedron", 8),
    ("hexahedron_20", 48, "hexahedron", 20),
    ("hexahedron_27", 50, "hexahedron", 27),
    ("wedge", 8, "prism", 6),
    ("pyramid", 7, "pyramid", 5),
]
_BY_NAME = {name: (shape, count) for name, _, shape, count in _TOPOLOGIES}
_BY_CODE = {code: (shape, count) for _, code, shape, count in _TOPOLOGIES}


def parse_xdmf(path: Path) -> Contents:
    """The contents of an `.xdmf` file: one geometry, and grids whose cell values are tags."""
    try:
        grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
    except ElementTree.ParseError as error:
        raise ValueError(error) from error
    geometries = [item for grid in grids for item in grid.findall("Geometry/DataItem")]
    if len(geometries) != 1:
        raise InputError(f"it holds {len(geometries)} meshes, and must hold one.")
    points = _array(geometries[0], path).astype(np.float64)
    contents = Contents(np.arange(len(points)), np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
    for grid in grids:
        tags = _tags(grid, path)
        for block, rows in _blocks(grid.findall("Topology")[0], path):
            index = contents.add(block)
            for attribute, values in tags.items():
                for number in np.unique(values[rows]).tolist():
                    label = (
                        Label(None, number) if len(tags) == 1 else Label(f"{attribute}={number}")
                    )
                    contents.element_sets.append(
                        (label, index, np.flatnonzero(values[rows] == number))
                    )
    return contents


def _array(item: ElementTree.Element, path: Path) -> NDArray:
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "XML":
        values = np.array(text.split(), dtype=np.float64)
    elif storage == "HDF":
        import h5py  # Loads a second HDF5 library beside that of DOLFINx, so only on demand.

        name, _, dataset = text.rpartition(":")
        if not (path.parent / name).is_file():
            raise InputError(f"its data file {name} is missing.")
        with h5py.File(path.parent / name, "r") as file:
            values = file[dataset][()]
    else:
        raise InputError(f"its data has the format {storage}. Save it as HDF or XML.")
    return values.reshape([int(extent) for extent in item.attrib["Dimensions"].split()])


def _tags(grid: ElementTree.Element, path: Path) -> dict[str, Indices]:
    """The attributes that hold one whole number a cell."""
    tags = {}
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        values = _array(attribute.findall("DataItem")[0], path)
        if values.size == len(values) and (values == np.round(values)).all():
            tags[attribute.get("Name", "")] = values.ravel().astype(np.int64)
    return {"gmsh:physical": tags["gmsh:physical"]} if "gmsh:physical" in tags else tags


def _blocks(topology: ElementTree.Element, path: Path) -> Iterator[tuple[Block, Indices]]:
    """Each block of a grid, with the places of its elements in that grid."""
    name = topology.get("TopologyType") or topology.attrib["Type"]
    values = _array(topology.findall("DataItem")[0], path).astype(np.int64).ravel()
    if name.lower() in _BY_NAME:
        shape, count = _BY_NAME[name.lower()]
        nodes = values.reshape(-1, int(topology.get("NodesPerElement", count)))
        yield _block(shape, nodes), np.arange(len(nodes))
    elif name.lower() == "mixed":
        codes, starts = _scan_mixed(values.tolist())
        for code in np.unique(codes).tolist():
            shape, count = _BY_CODE[code]
            rows = np.flatnonzero(codes == code)
            yield _block(shape, values[starts[rows, None] + np.arange(count)]), rows
    else:
        raise InputError(f"it has the topology {name}, which is not supported.")


def _scan_mixed(values: list[int]) -> tuple[Indices, Indices]:
    """The code of each element, and where its nodes start."""
    codes, starts, position = [], [], 0
    while position < len(values):
        code = values[position]
        if code not in _BY_CODE:
            raise InputError(f"it has elements of XDMF type {code}, which is not supported.")
        codes.append(code)
        # A node count follows the code of a polyline, and of a polyvertex.
        starts.append(position + (2 if code in (1, 2) else 1))
        position = starts[-1] + _BY_CODE[code][1]
    return np.array(codes), np.array(starts)


def _block(shape: str, nodes: Indices) -> Block:
    if shape in ("point", "interval", "prism", "pyramid"):
        return Block(shape, nodes)
    return block_in_vtk_order(shape, nodes)
