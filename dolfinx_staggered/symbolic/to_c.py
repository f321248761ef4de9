"""Writes expression graphs as C functions on the type `vec` of simd.h."""

from collections.abc import Mapping, Sequence
from typing import Any

import cffi
import numpy as np

from dolfinx_staggered.symbolic.economy import with_extrema, without_vanishing
from dolfinx_staggered.symbolic.graph import Node, operands_first
from dolfinx_staggered.symbolic.stages import stages_of

_FFI = cffi.FFI()
_STAGE = """static __attribute__((noinline)) void
{name}(Point *const *points, int count, const real *k, vec *work, int width) {{
  FOR(n, count) {{
    Point *const p = points[n];
    vec *const kept __attribute__((unused)) = work + n * width;
    {body}
  }}
}}"""
_LOOP = """INLINE void {name}(Point *const *points, int count, const real *k) {{
  enum {{ WIDTH = {width} }};
  vec work[MOST_AT_ONCE * WIDTH];
{calls}
}}"""


class Source:
    """Generated C, and the table of numbers that it reads.

    Numbers stay out of the text, so a kernel serves all values of a material's parameters.
    Nor does any name that a user chose get into it.
    """

    def __init__(self) -> None:
        self.macros: dict[str, int] = {}
        self._parts: list[str] = []
        self._numbers: list[float] = []
        self._addressed: list[Any] = []
        # In both, @ stands for the number of the point.
        self._names: dict[Node, str] = {}
        self._operations: dict[Node, str] = {}

    @property
    def text(self) -> str:
        return "\n".join(self._parts) + "\n"

    @property
    def numbers(self) -> np.ndarray:
        return np.array([*self._numbers, 0.0])

    def define(self, **macros: int) -> None:
        self.macros |= macros
        self._parts += [f"#define {name} {int(value)}" for name, value in macros.items()]

    def table(self, name: str, values: np.ndarray) -> None:
        """A constant array that the compiler can see."""
        kind = "int" if values.dtype.kind in "iub" else "real"
        shape = "".join(f"[{n}]" for n in values.shape)
        entries = repr((values + 0).tolist()).replace("[", "{").replace("]", "}")
        self._parts.append(f"static const {kind} {name}{shape} = {entries};")

    def address(self, target: Any, *, owner: Any = None) -> int:
        """Put the address of an array or a C function among the numbers, and say where.

        The target and its `owner` live as long as this source.
        """
        self._addressed.append((target, owner))
        is_array = isinstance(target, np.ndarray)
        address = target.ctypes.data if is_array else int(_FFI.cast("uintptr_t", target))
        self._numbers.append(np.uint64(address).view(float))
        return len(self._numbers) - 1

    def include(self, text: str) -> None:
        self._parts.append(text)

    def function(self, name: str, outputs: Sequence[Node], *, points: int = 1) -> None:
        """``name(p, k, out)``: symbols are members of the `Point` p, and k is `numbers`.

        It takes several `points` in turns, so that the CPU has work while one waits for a
        result. Then p is an array, and the outputs of one point follow those of the other.
        """
        lines = [f"INLINE void {name}(const Point *p, const real *restrict k, vec *out) {{"]
        outputs = with_extrema(without_vanishing(outputs))
        for node in operands_first(outputs):
            # A node reads the same numbers in all functions, so the compiler computes it once.
            if node not in self._operations:
                self._operations[node] = self._operation(node, [self._names[a] for a in node.args])
                self._names[node] = f"t{len(self._names)}_@"
            line = f"  const vec {self._names[node]} = {self._operations[node]};"
            lines += [line.replace("@", str(point)) for point in range(points)]
        results = [self._names[o].replace("@", str(n)) for n in range(points) for o in outputs]
        lines += [f"  out[{i}] = {result};" for i, result in enumerate(results)]
        self._parts.append("\n".join([*lines, "}"]))

    def loop(self, name: str, members: Mapping[str, Sequence[Node | None]]) -> None:
        """``name(points, count, k)``, which sets entries of members of each `Point` in a list.

        There are up to ``MOST_AT_ONCE`` points. No member may be both read and set.
        """
        targets: dict[Node, list[str]] = {}
        for member, nodes in members.items():
            for i, node in enumerate(nodes):
                if node is not None:
                    targets.setdefault(node, []).append(f"p->{member}[{i}]")
        stages = stages_of(list(targets))
        last_use = {arg: n for n, stage in enumerate(stages) for node in stage for arg in node.args}
        places, free, width = dict[Node, int](), list[int](), 0
        names = {n: self._operation(n, []) for n in operands_first(targets) if not n.args}
        names = {node: text.replace("p[@].", "p->") for node, text in names.items()}
        lines = [f"{each} = {names[n]};" for n in targets if not n.args for each in targets[n]]
        calls = []
        for number, stage in enumerate(stages):
            for node in stage:
                operands = [names[arg] for arg in node.args]
                names[node] = f"t{len(names)}"
                lines.append(f"const vec {names[node]} = {self._operation(node, operands)};")
                lines += [f"{each} = {names[node]};" for each in targets.get(node, ())]
                if last_use.get(node, 0) > number:
                    places[node] = free.pop() if free else (width := width + 1) - 1
                    lines.append(f"kept[{places[node]}] = {names[node]};")
            names |= {node: f"kept[{places[node]}]" for node in stage if node in places}
            free += [places.pop(node) for node in list(places) if last_use[node] == number]
            calls.append(f"  {name}_{number}(points, count, k, work, WIDTH);")
            self._parts.append(_STAGE.format(name=f"{name}_{number}", body="\n    ".join(lines)))
            lines = []
        self._parts.append(_LOOP.format(name=name, width=max(width, 1), calls="\n".join(calls)))

    def _number(self, value: float) -> str:
        self._numbers.append(value)
        return f"k[{len(self._numbers) - 1}]"

    def _operation(self, node: Node, args: list[str]) -> str:
        if node.op == "number":
            return f"splat({'0' if node.is_zero else self._number(node.value)})"
        if node.op == "symbol":
            return f"p[@].{node.label[0]}[{node.label[1]}]"
        if node.op == "log" and node.args[0].op == "max" and _is_floor(node.args[0].args[1]):
            return f"ordinary_log({args[0]})"
        if node.op not in ("sum", "product"):
            return f"v_{node.op}({', '.join(args)})"
        pairs = list(zip(args, node.weights, strict=True))
        if node.op == "product":
            above = " * ".join(_power(arg, int(n)) for arg, n in pairs if n > 0) or "1.0"
            below = " * ".join(_power(arg, -int(n)) for arg, n in pairs if n < 0)
            return f"{above} / ({below})" if below else above
        size = abs(node.weights[0])
        if (
            len(pairs) > 2
            and size != 1
            and not node.value
            and all(abs(w) == size for _, w in pairs)
        ):
            terms = [arg if weight > 0 else f"-{arg}" for arg, weight in pairs]
            return f"{self._number(size)} * ({' + '.join(terms)})"
        # Bare terms first, so that every weighted one contracts to a multiply-add.
        terms = [arg if weight == 1 else f"-{arg}" for arg, weight in pairs if abs(weight) == 1]
        terms += [self._number(node.value)] if node.value != 0 else []
        terms += [f"{self._number(weight)} * {arg}" for arg, weight in pairs if abs(weight) != 1]
        return " + ".join(terms)


def _is_floor(node: Node) -> bool:
    return node.op == "number" and node.value > 1e-300


def _power(base: str, exponent: int) -> str:
    """By repeated squares, which the compiler shares."""
    if exponent < 3:
        return base if exponent == 1 else f"({base} * {base})"
    leading = 2 ** ((exponent - 1).bit_length() - 1)
    return f"({_power(base, leading)} * {_power(base, exponent - leading)})"
