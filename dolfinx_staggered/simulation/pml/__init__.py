"""Perfectly matched layers. docs/open-boundaries.md derives them."""

from dolfinx_staggered.simulation.pml.condition import PerfectlyMatchedLayer

__all__ = ["PerfectlyMatchedLayer"]
