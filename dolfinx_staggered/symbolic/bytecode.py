"""Long functions that are rarely called are interpreted, as compiling them would take longer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dolfinx_staggered.native.cache import c_file, load
from dolfinx_staggered.symbolic.economy import with_extrema, without_vanishing
from dolfinx_staggered.symbolic.graph import FUNCTIONS, Node, operands_first
from dolfinx_staggered.symbolic.to_c import Source

_ARITHMETIC = {
    "number": "splat(*number++)",
    "scale": "*number++ * A",
    "add": "A + *number++ * B",
    "times": "A * B",
    "over": "A / B",
}
_OPERANDS = {"where": "A, B, C", **dict.fromkeys(("atan2", "pow", "max", "min"), "A, B")}
_OPERATIONS = _ARITHMETIC | {
    name: f"v_{name}({_OPERANDS.get(name, 'A')})" for name in FUNCTIONS if name != "vanishing"
}
_CODES = {name: code for code, name in enumerate(_OPERATIONS)}
_SIGNATURE = "void interpret(int count, const int32_t *code, const double *number, void *registers)"


def _interpreter(lanes: int) -> Any:
    """A row of the code has an operation, the register of its result, and those of its operands."""
    cases = (f"case {n}: R(1) = {text}; break;" for n, text in enumerate(_OPERATIONS.values()))
    text = f"""#define LANES {lanes}
{c_file("native/simd.h")}{c_file("native/elementary.h")}
#define R(i) ((vec *)registers)[code[i]]
#define A R(2)
#define B R(3)
#define C R(4)
{_SIGNATURE} {{
  for (; count--; code += 5) switch (*code) {{ {" ".join(cases)} }}
}}"""
    return load(text, _SIGNATURE + ";").interpret


class _Program:
    """The symbols take the first registers. A register is used again once its node is done with."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = operands_first(outputs)
        self.symbols = [node for node in nodes if node.op == "symbol"]
        self.places = {symbol: n for n, symbol in enumerate(self.symbols)}
        self.code: list[list[int]] = []
        self.numbers: list[float] = []
        self.size = len(self.places)
        last_user = {arg: node for node in nodes for arg in node.args if arg not in outputs}
        free: list[int] = []
        for node in (each for each in nodes if each.op != "symbol"):
            if not free:
                free, self.size = [self.size], self.size + 1
            self.places[node] = free.pop()
            self._write(node)
            free += [self.places[a] for a in dict.fromkeys(node.args) if last_user.get(a) is node]

    def _write(self, node: Node) -> None:
        own, args = self.places[node], [self.places[arg] for arg in node.args]

        def add(operation: str, *operands: int) -> None:
            self.code.append([_CODES[operation], own, *operands, 0, 0, 0][:5])

        if node.op in ("number", "sum"):
            self.numbers += [node.value] * bool(node.value or not args) + list(node.weights)
            if node.value or not args:
                add("number")
            else:
                add("scale", args.pop(0))
            for arg in args:
                add("add", own, arg)
        elif node.op == "product":
            powers = zip(args, node.weights, strict=True)
            steps = [
                ("times" if n > 0 else "over", a) for a, n in powers for _ in range(abs(int(n)))
            ]
            (operation, so_far), *others = steps
            if operation == "over":
                add("reciprocal", so_far)
                so_far = own
            for operation, arg in others:
                add(operation, so_far, arg)
                so_far = own
        else:
            add(node.op, *args)


def write_interpreted(source: Source, name: str, outputs: Sequence[Node]) -> None:
    """The same as `Source.function`, with a call of the interpreter for its body."""
    outputs = with_extrema(without_vanishing(outputs))
    program = _Program(outputs)
    arrays = np.array(program.code, np.int32), np.array([*program.numbers, 0.0])
    first, _, _ = map(source.address, (_interpreter(source.macros["LANES"]), *arrays))
    lines = [
        f"INLINE void {name}(const Point *p, const real *k, vec *out) {{",
        "  struct { void (*interpret)(int, void *, void *, void *), *code, *numbers; } a;",
        f"  __builtin_memcpy(&a, k + {first}, sizeof a);",
        f"  vec r[{program.size}];",
        *(f"  r[{n}] = p->{s.label[0]}[{s.label[1]}];" for n, s in enumerate(program.symbols)),
        f"  a.interpret({len(program.code)}, a.code, a.numbers, r);",
        *(f"  out[{n}] = r[{program.places[node]}];" for n, node in enumerate(outputs)),
        "}",
    ]
    source.include("\n".join(lines))
