"""The catalogue: functions that return models with exact answers."""

from rarebench.models.diffusions import (
    brownian_bridge,
    double_well,
    ornstein_uhlenbeck,
    ornstein_uhlenbeck_escape,
)
from rarebench.models.queues import mm1_queue, tandem_queue
from rarebench.models.static_problems import (
    four_branches,
    linear,
    never_fails,
    plateau,
    rp22,
    rp28,
    rp54,
    rp63,
    rp111,
    stairs,
)
from rarebench.models.walks import exponential_walk, gaussian_walk

__all__ = [
    "brownian_bridge",
    "double_well",
    "exponential_walk",
    "four_branches",
    "gaussian_walk",
    "linear",
    "mm1_queue",
    "never_fails",
    "ornstein_uhlenbeck",
    "ornstein_uhlenbeck_escape",
    "plateau",
    "rp22",
    "rp28",
    "rp54",
    "rp63",
    "rp111",
    "stairs",
    "tandem_queue",
]
