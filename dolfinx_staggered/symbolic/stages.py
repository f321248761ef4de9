"""Cuts a function into stages, which a loop over several points takes one at a time.

A CPU overlaps the turns of a short loop. It cannot look far enough ahead to do so for a long chain
of roots, ratios and logarithms, and then mostly waits.
"""

from collections.abc import Sequence

from dolfinx_staggered.symbolic.graph import Node, operands_first

# Roughly, in cycles: how long the result takes, and how long the arithmetic units are busy.
_CYCLES = {
    **dict.fromkeys(("whole", "frozen"), (0, 0.0)),
    **dict.fromkeys(("max", "min", "fabs"), (2, 0.5)),
    "where": (8, 1.0),
    "reciprocal": (14, 2.0),
    "sqrt": (20, 4.0),
}
_ELEMENTARY = (55, 12.0)
_LONGEST_WAIT = 60
# The time to compile a stage grows faster than its length.
_MOST_NODES = 800


def _cycles(node: Node) -> tuple[int, float]:
    if node.op in ("sum", "product"):
        return 3 * len(node.args), len(node.args) / 3
    return _CYCLES.get(node.op, _ELEMENTARY)


def stages_of(roots: Sequence[Node]) -> list[list[Node]]:
    """The operations of each stage, in order."""
    stages, ready, busy = [list[Node]()], dict[Node, int](), 0.0
    for node in (each for each in operands_first(roots) if each.args):
        latency, work = _cycles(node)
        ready[node] = latency + max(ready.get(arg, 0) for arg in node.args)
        busy += work
        stages[-1].append(node)
        if ready[node] - busy > _LONGEST_WAIT or len(stages[-1]) > _MOST_NODES:
            stages.append([])
            ready, busy = {}, 0.0
    if len(stages) > 1 and busy < 3:
        stages[-2:] = [stages[-2] + stages[-1]]
    return stages
