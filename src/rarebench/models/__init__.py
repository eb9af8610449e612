"""The catalogue: functions that return models with exact answers."""

from rarebench.models.diffusions import (
    brownian_bridge,
    double_well,
    ornstein_uhlenbeck,
    ornstein_uhlenbeck_escape,
)
from rarebench.models.queues import mm1_queue, tandem_queue
from rarebench.models.walks import exponential_walk, gaussian_walk

__all__ = [
    "brownian_bridge",
    "double_well",
    "exponential_walk",
    "gaussian_walk",
    "mm1_queue",
    "ornstein_uhlenbeck",
    "ornstein_uhlenbeck_escape",
    "tandem_queue",
]
