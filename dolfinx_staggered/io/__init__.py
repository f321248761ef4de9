"""Observers that record a simulation. Meshes are read by `dolfinx_staggered.io.meshes`."""

from dolfinx_staggered.io.energy_log import EnergyLog
from dolfinx_staggered.io.progress import ProgressBar
from dolfinx_staggered.io.receivers import Receivers
from dolfinx_staggered.io.snapshots import Snapshots

__all__ = ["EnergyLog", "ProgressBar", "Receivers", "Snapshots"]
