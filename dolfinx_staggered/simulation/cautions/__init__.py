"""Warns of input that runs, but is known to give a poor or an unexpected result.

Each check is collective, and gives its sentences on all ranks alike.
"""

import warnings
from collections.abc import Sequence

from dolfinx_staggered.conditions.kinds import Condition
from dolfinx_staggered.model.model import Model
from dolfinx_staggered.simulation.cautions.cohesive import coarse_cohesive_zones
from dolfinx_staggered.simulation.cautions.friction import (
    coarse_process_zones,
    tractions_given_twice,
    unpressed_surfaces,
    wet_surfaces,
)
from dolfinx_staggered.simulation.cautions.histories import cut_wavelets, unfinished_velocities
from dolfinx_staggered.simulation.cautions.prestress import unheld_prestresses
from dolfinx_staggered.simulation.cautions.seams import unjoined_parts
from dolfinx_staggered.simulation.cautions.soils import soils_in_total_stress, undamped_soils
from dolfinx_staggered.stepping.clock import Clock


def warn_of_poor_input(model: Model, conditions: Sequence[Condition], clock: Clock) -> None:
    """At the start of a run."""
    for message in dict.fromkeys(
        [
            *unjoined_parts(model.space.mesh),
            *coarse_cohesive_zones(model),
            *coarse_process_zones(model),
            *tractions_given_twice(model, conditions),
            *unpressed_surfaces(model),
            *wet_surfaces(model),
            *soils_in_total_stress(model),
            *undamped_soils(model, clock),
            *cut_wavelets(conditions, clock),
            *unfinished_velocities(conditions, clock.end),
            *unheld_prestresses(model, clock.end),
        ]
    ):
        warnings.warn(message, stacklevel=3)
