"""Observers that record a simulation. Meshes are read by `dolfinx_staggered.io.meshes`."""

from dolfinx_staggered.io.checkpoints import Checkpoints
from dolfinx_staggered.io.energy_log import EnergyLog
from dolfinx_staggered.io.progress import ProgressBar
from dolfinx_staggered.io.receivers import Receivers, receiver_line
from dolfinx_staggered.io.report import write_report
from dolfinx_staggered.io.snapshots import Snapshots
from dolfinx_staggered.io.tabulated import read_tabulated

__all__ = [
    "Checkpoints",
    "EnergyLog",
    "ProgressBar",
    "Receivers",
    "Snapshots",
    "read_tabulated",
    "receiver_line",
    "write_report",
]
