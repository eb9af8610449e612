"""The theory of two aircraft abreast whose navigation may degrade."""

import math

from rarebench.models.kinds import Diffusion
from rarebench.models.origin import parameters_of
from rarebench.theory.parallel_routes import log_conflict


def log_probability(model: Diffusion) -> float:
    """The two aircraft are alike, so only the number that are degraded matters."""
    known = parameters_of(model)
    sound, degraded = known["airspace"].errors.cross_track, known["degraded"]
    failure, recovery = known["failure"], known["recovery"]
    return log_conflict(
        model,
        spreads=(math.sqrt(2) * sound, math.hypot(sound, degraded), math.sqrt(2) * degraded),
        generator=(
            (-2 * failure, 2 * failure, 0.0),
            (recovery, -recovery - failure, failure),
            (0.0, 2 * recovery, -2 * recovery),
        ),
    )
