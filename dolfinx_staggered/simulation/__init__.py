"""The three steps, the stable step and the energy ledger."""

from dolfinx_staggered.simulation.ledger import Energy
from dolfinx_staggered.simulation.simulation import Simulation

__all__ = ["Energy", "Simulation"]
