"""The UFL objects that a material's potentials are called with, and their symbols."""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from dolfinx_staggered.errors import InputError
from dolfinx_staggered.materials.parameters import Expr
from dolfinx_staggered.symbolic.from_ufl import Component, from_ufl
from dolfinx_staggered.symbolic.graph import Graph, Node


class Placeholders:
    """Translates UFL expressions of the state and of a material's parameters.

    Attributes:
        fields: The parameters that vary in space; ``parameter[i]`` stands for the i-th.
        constants: The Constants that were read as numbers.
    """

    def __init__(self, domain: ufl.Mesh) -> None:
        self.graph = Graph()
        self.fields: list[Expr] = []
        self.constants: list[fem.Constant] = []
        self._domain = domain
        self._arrays: dict[Expr, str] = {}
        self._field_symbols: dict[tuple[Expr, Component], Node] = {}

    def vector(self, array: str, size: int) -> Expr:
        """A UFL vector whose entries become the symbols ``array[i]``."""
        cell = self._domain.ufl_cell().cellname
        element = basix.ufl.element("Lagrange", cell, 1, shape=(max(size, 1),))
        coefficient = ufl.Coefficient(ufl.FunctionSpace(self._domain, element))
        self._arrays[coefficient] = array
        return coefficient

    def node(self, expression: Any, what: str) -> Node:
        if expression is None or getattr(expression, "ufl_shape", ()) != ():
            raise InputError(f"{what} must return a scalar UFL expression.")
        return from_ufl(self.graph, expression, self._terminal)

    def _terminal(self, expr: Expr, component: Component) -> Node:
        if expr in self._arrays:
            return self.graph.symbol(self._arrays[expr], component[0])
        if isinstance(expr, fem.Constant):
            self.constants.append(expr)
            return self.graph.node(float(np.asarray(expr.value)[component]))
        if any(each in self._arrays for each in ufl.algorithms.extract_coefficients(expr)):
            raise InputError("Gradients of the state in a potential are not available.")
        if (expr, component) not in self._field_symbols:
            self._field_symbols[expr, component] = self.graph.symbol("parameter", len(self.fields))
            self.fields.append(expr[component] if component else expr)
        return self._field_symbols[expr, component]
