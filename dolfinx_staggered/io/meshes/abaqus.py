"""Parses the mesh of an Abaqus input file.

meshio leaves out surfaces, which is how Abaqus names boundaries, and plane strain elements.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.io.meshes.contents import (
    Block,
    Contents,
    Indices,
    Label,
    block_in_vtk_order,
    decode,
    positions,
)

_SHAPES = {
    r"(?:T2D|T3D|R2D)(\d)": {2: "interval", 3: "interval"},
    r"(?:CPS|CPE|CPEG|DC2D|AC2D|M3D|R3D|SFM3D|S)(\d)": {
        3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"
    },
    r"(?:C3D|DC3D|AC3D)(\d+)": {
        4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron", 6: "prism",
        15: "prism", 5: "pyramid",
    },
}  # fmt: skip
# The shape of the faces S1, S2, ..., and their vertices in the order of DOLFINx.
_FACES = {
    "triangle": ("interval", [(0, 1), (1, 2), (2, 0)]),
    "quadrilateral": ("interval", [(0, 1), (1, 3), (3, 2), (2, 0)]),
    "tetrahedron": ("triangle", [(0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3)]),
    "hexahedron": (
        "quadrilateral",
        [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 4, 5), (1, 3, 5, 7), (2, 3, 6, 7), (0, 2, 4, 6)],
    ),
}
_UNSUPPORTED = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}


@dataclass
class _Keyword:
    name: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)


class _Sets:
    """Sets of node or element numbers. Abaqus ignores the case of their names."""

    def __init__(self) -> None:
        self._members: dict[str, Indices] = {}
        self._visible: dict[str, str] = {}

    def extend(self, name: str, numbers: Indices, internal: bool = False) -> None:
        key = name.casefold()
        self._members[key] = np.union1d(self._members.get(key, numbers), numbers)
        if not internal:
            self._visible.setdefault(key, name)

    def resolve(self, entries: list[str]) -> Indices:
        """The numbers meant by numbers and names of sets, either perhaps after `instance.`."""
        numbers: list[int] = []
        for entry in entries:
            key = entry.casefold() if entry.casefold() in self._members else entry.split(".")[-1]
            if key.isdigit():
                numbers.append(int(key))
            elif key.casefold() in self._members:
                numbers.extend(self._members[key.casefold()])
            else:
                raise InputError(f"the set {entry!r} is used but not defined.")
        return np.array(numbers, dtype=np.int64)

    def visible(self) -> dict[str, Indices]:
        return {name: self._members[key] for key, name in self._visible.items()}


def parse_abaqus(path: Path) -> Contents:
    """The contents of an `.inp` file, flat or with one instance of one part."""
    keywords = list(_mesh_keywords(_read_keywords(path)))
    node_sets, element_sets = _Sets(), _Sets()
    tables, blocks, element_numbers = [np.empty((0, 4))], [], []
    for keyword in keywords:
        options = keyword.options
        if keyword.name == "NODE":
            tables.append(_node_table(keyword))
            if "NSET" in options:
                node_sets.extend(options["NSET"], tables[-1][:, 0].astype(np.int64))
        elif keyword.name == "ELEMENT":
            numbers, block = _elements(keyword)
            blocks.append(block)
            element_numbers.append(numbers)
            if "ELSET" in options:
                element_sets.extend(options["ELSET"], numbers)
        elif keyword.name in ("NSET", "ELSET"):
            sets = node_sets if keyword.name == "NSET" else element_sets
            sets.extend(options[keyword.name], _set_members(keyword, sets), "INTERNAL" in options)
    if not blocks:
        raise InputError("it has no *ELEMENT section.")

    table = np.concatenate(tables)
    contents = Contents(table[:, 0].astype(np.int64), table[:, 1:], blocks)
    for name, numbers in element_sets.visible().items():
        for index, rows in _rows_by_block(element_numbers, numbers):
            contents.element_sets.append((Label(name), index, rows))
    contents.node_sets = node_sets.visible()
    for keyword in keywords:
        if keyword.name == "INSTANCE":
            contents.points = _placed(contents.points, keyword)
        elif keyword.name == "SURFACE" and keyword.options.get("TYPE", "").upper() == "NODE":
            entries = [_fields(line)[0] for line in keyword.lines]
            contents.node_sets[keyword.options["NAME"]] = node_sets.resolve(entries)
        elif keyword.name == "SURFACE":
            _add_surface(contents, keyword, element_sets, element_numbers)
    return contents


def _read_keywords(path: Path) -> list[_Keyword]:
    keywords = [_Keyword("", {})]
    for line in _lines(path, ()):
        if line.startswith("*"):
            keywords.append(_keyword(line))
        else:
            keywords[-1].lines.append(line)
    return keywords


def _lines(path: Path, including: tuple[Path, ...]) -> Iterator[str]:
    """The lines without comments, with included files spliced in and keyword lines joined."""
    if path.resolve() in including:
        raise InputError(f"{path.name} includes itself.")
    *lines, last = decode(path.read_bytes()).split("\n")
    # The format has no closing mark, so this is the only trace that a cut may leave.
    if last.strip() and not last.lstrip().startswith("*"):
        raise InputError(f"{path.name} seems truncated: its last line has no line break.")
    stripped = (line.strip() for line in [*lines, last])
    content = (line for line in stripped if line and not line.startswith("**"))
    continued = ""
    for line in content:
        if continued and "=" in line and not line.startswith("*"):
            line = continued + line
        elif continued:
            yield continued
        continued = line if line.startswith("*") and line.endswith(",") else ""
        if line.upper().startswith("*INCLUDE") and not continued:
            included = path.parent / _keyword(line).options["INPUT"]
            yield from _lines(included, (*including, path.resolve()))
        elif not continued:
            yield line


def _keyword(line: str) -> _Keyword:
    name, *options = _fields(line[1:])
    pairs = (option.partition("=") for option in options)
    return _Keyword(name.upper(), {key.strip().upper(): value.strip() for key, _, value in pairs})


def _fields(line: str) -> list[str]:
    fields = re.findall(r'(?:"[^"]*"|[^,])+', line) if '"' in line else line.split(",")
    return [each.replace('"', "").strip() for each in fields if each.strip()]


def _mesh_keywords(keywords: list[_Keyword]) -> Iterator[_Keyword]:
    """Leaves out the assembly's own reference points, whose numbers clash with the part's."""
    names = [keyword.name for keyword in keywords]
    if names.count("PART") > 1 or names.count("INSTANCE") > 1:
        raise InputError("it has several parts or instances. Merge them into one in Abaqus.")
    for scope in ("PART", "INSTANCE", "ASSEMBLY"):
        if names.count(scope) != names.count(f"END {scope}"):
            raise InputError(f"it is truncated: *{scope} does not end.")
    in_assembly = False
    for keyword in keywords:
        if keyword.name in _UNSUPPORTED and keyword.lines:
            raise InputError(f"*{keyword.name} is not supported. List all nodes and elements.")
        if keyword.name in ("NODE", "ELEMENT") and "INPUT" in keyword.options:
            raise InputError(f"*{keyword.name}, INPUT= is not supported. Use *INCLUDE.")
        if keyword.name in ("ASSEMBLY", "END INSTANCE", "INSTANCE", "END ASSEMBLY"):
            in_assembly = keyword.name in ("ASSEMBLY", "END INSTANCE")
        if in_assembly and keyword.name in ("NODE", "ELEMENT"):
            continue
        if in_assembly and keyword.name in ("NSET", "ELSET") and "INSTANCE" not in keyword.options:
            entries = [entry for line in keyword.lines for entry in _fields(line)]
            keyword.lines = [f'"{entry}"' for entry in entries if not entry.isdigit()]
        yield keyword


def _node_table(keyword: _Keyword) -> NDArray[np.float64]:
    """Rows of a number and three coordinates. Those left out are zero."""
    table = np.zeros((len(keyword.lines), 4))
    for row, line in zip(table, keyword.lines, strict=True):
        values = [float(each.strip() or 0) for each in line.upper().replace("D", "E").split(",")]
        row[: len(values)] = values[:4]
    return table


def _elements(keyword: _Keyword) -> tuple[Indices, Block]:
    name = keyword.options["TYPE"].upper()
    for pattern, shapes in _SHAPES.items():
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            count = int(match[1])
            shape = shapes[count]
            break
    else:
        raise InputError(f"it has elements of type {name}, which is not supported.")
    values = np.array(" ".join(keyword.lines).replace(",", " ").split(), dtype=np.int64)
    if len(values) % (1 + count):
        raise ValueError(f"an element of type {name} does not have {count} nodes")
    rows = values.reshape(-1, 1 + count)
    if shape == "interval":
        return rows[:, 0], Block(shape, rows[:, [1, -1]])
    if shape in ("prism", "pyramid"):
        return rows[:, 0], Block(shape, rows[:, 1:])
    return rows[:, 0], block_in_vtk_order(shape, rows[:, 1:])


def _set_members(keyword: _Keyword, sets: _Sets) -> Indices:
    if "GENERATE" not in keyword.options:
        return sets.resolve([entry for line in keyword.lines for entry in _fields(line)])
    ranges = [np.empty(0, np.int64)]
    for line in keyword.lines:
        first, last, step, *_ = *map(int, _fields(line)), 1
        ranges.append(np.arange(first, last + 1, step))
    return np.concatenate(ranges)


def _rows_by_block(element_numbers: list[Indices], wanted: Indices) -> list[tuple[int, Indices]]:
    found = positions(np.concatenate(element_numbers), wanted, "element")
    starts = np.cumsum([0, *map(len, element_numbers)])
    blocks = np.searchsorted(starts, found, side="right") - 1
    return [(int(index), found[blocks == index] - starts[index]) for index in np.unique(blocks)]


def _add_surface(
    contents: Contents, keyword: _Keyword, element_sets: _Sets, element_numbers: list[Indices]
) -> None:
    if keyword.options.get("TYPE", "ELEMENT").upper() != "ELEMENT":
        return  # An analytical rigid surface is no part of the mesh.
    name = keyword.options["NAME"]
    entries_by_face: dict[str, list[str]] = {}
    for line in keyword.lines:
        entry, face, *_ = *_fields(line), ""
        entries_by_face.setdefault(face.upper(), []).append(entry)
    for face, entries in entries_by_face.items():
        for index, rows in _rows_by_block(element_numbers, element_sets.resolve(entries)):
            block = contents.blocks[index]
            if re.fullmatch(r"[SE][1-6]", face) and block.shape in _FACES:
                shape, faces = _FACES[block.shape]
                facets = Block(shape, block.nodes[rows][:, faces[int(face[1]) - 1]])
                contents.element_sets.append(
                    (Label(name), contents.add(facets), np.arange(len(rows)))
                )
            elif not face:  # All free faces of the elements.
                nodes = block.vertices[rows].ravel()
                contents.node_sets[name] = np.union1d(contents.node_sets.get(name, nodes), nodes)


def _placed(points: NDArray[np.float64], instance: _Keyword) -> NDArray[np.float64]:
    """Applies the instance's translation, then its rotation about an axis through two points."""
    rows = [np.array(_fields(line), dtype=np.float64) for line in instance.lines]
    if rows:
        points = points + np.pad(rows[0], (0, 3 - len(rows[0])))
    if len(rows) > 1:
        origin, axis, degrees = rows[1][:3], rows[1][3:6] - rows[1][:3], rows[1][6]
        rotation = Rotation.from_rotvec(np.radians(degrees) * axis / np.linalg.norm(axis))
        points = origin + rotation.apply(points - origin)
    return points
