"""Finds what ties a point to its neighbours: gradients in Φ and Ψ, and diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.pointwise.dissipation import Dissipation
from dolfinx_staggered.pointwise.layout import Layout
from dolfinx_staggered.symbolic.calculus import at_zero, gradient, hessian
from dolfinx_staggered.symbolic.graph import Node, mask
from dolfinx_staggered.symbolic.matrices import Matrix, block, entries


@dataclass(frozen=True)
class Flow:
    """The diffusion of one coordinate of z.

    Attributes:
        index: The coordinate.
        mobility: A matrix, in the symbols of the state.
        potential: The name of the field μ.
    """

    index: int
    mobility: Matrix
    potential: str


@dataclass(frozen=True)
class Group:
    """Variables that live at nodes, and are found together by one global problem.

    The matrices act on the gradients: on all directions of one coordinate after the other.

    Attributes:
        names: The variables.
        indices: Their coordinates in z.
        stiffness: The quadratic form in Φ.
        drag: That of the rates in Ψ.
        flow: The diffusion, if there is any.
    """

    names: tuple[str, ...]
    indices: list[int]
    stiffness: Matrix
    drag: Matrix
    flow: Flow | None


def take_form(potential: Node, slopes: Sequence[Node], what: str) -> tuple[Node, Matrix]:
    """The potential without its term ½ slopes · H slopes, and H."""
    forces = gradient(potential, slopes)
    form = hessian(forces, slopes)
    graph = potential.graph
    parameters = mask(node for node in graph.nodes.values() if node.label[0] == "parameter")
    if mask(entries(form)) & ~parameters or not all(f.is_zero for f in at_zero(forces, slopes)):
        raise InputError(
            f"The gradients in {what} must form a quadratic term of their own, such as "
            "kappa / 2 * inner(grad(z.a), grad(z.a)), whose factor does not depend on the state."
        )
    return at_zero([potential], slopes)[0], form


def of_coordinates(form: Matrix, indices: Sequence[int], dim: int) -> Matrix:
    return block(form, [dim * index + direction for index in indices for direction in range(dim)])


def links(forms: Sequence[Matrix], dim: int) -> np.ndarray:
    """Which coordinates the forms tie to which."""
    size = len(forms[0]) // dim
    filled = np.array([[not entry.is_zero for entry in entries(form)] for form in forms], bool)
    return filled.reshape(len(forms), size, dim, size, dim).any(axis=(0, 2, 4))


def find_groups(
    layout: Layout,
    psi: Dissipation,
    rates: Sequence[Node],
    forms: tuple[Matrix, Matrix],
    flows: Sequence[Flow],
    dim: int,
) -> list[Group]:
    """The variables with gradients or diffusion, each with all that is tied to it."""
    linked = links(forms, dim)
    is_nodal = linked.any(axis=1)
    is_nodal[[flow.index for flow in flows]] = True
    if not is_nodal.any():
        return []
    supports = {rate: [index] for index, rate in enumerate(rates)}
    supports |= {kink.symbol: kink.support for kink in psi.kinks}

    def coordinates(node: Node) -> list[int]:
        return [i for symbol in supports if node.depends & symbol.depends for i in supports[symbol]]

    together = [list(range(part.start, part.stop)) for part in layout.slices.values()]
    together += [[index, *coordinates(amount)] for index, amount in psi.ties.items()]
    for symbol, force in zip(supports, gradient(psi.smooth, list(supports)), strict=True):
        together.append(supports[symbol] + coordinates(force))
    for members in together:
        linked[np.ix_(members, members)] = True
    labels = connected_components(linked)[1]
    groups = []
    for label in dict.fromkeys(labels[is_nodal]):
        indices = np.flatnonzero(labels == label).tolist()
        names = tuple(name for name, part in layout.slices.items() if part.start in indices)
        own = [flow for flow in flows if flow.index in indices]
        if own and (len(own) > 1 or len(indices) > 1):
            raise InputError(
                f"A variable diffuses once, and shares no gradient term or rate term with another: "
                f"see {', '.join(names)}."
            )
        stiffness, drag = (of_coordinates(form, indices, dim) for form in forms)
        groups.append(Group(names, indices, stiffness, drag, own[0] if own else None))
    return groups
