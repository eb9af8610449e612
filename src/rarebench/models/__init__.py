"""The catalogue: functions that return models, most of them with exact answers."""

from rarebench.models.aircraft import (
    crossing_routes,
    crossing_streams,
    hybrid_routes,
    parallel_routes,
)
from rarebench.models.diffusions import (
    brownian_bridge,
    double_well,
    ornstein_uhlenbeck,
    ornstein_uhlenbeck_escape,
)
from rarebench.models.queues import mm1_queue, tandem_queue
from rarebench.models.regimes import switching_diffusion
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
    "crossing_routes",
    "crossing_streams",
    "double_well",
    "exponential_walk",
    "four_branches",
    "gaussian_walk",
    "hybrid_routes",
    "linear",
    "mm1_queue",
    "never_fails",
    "ornstein_uhlenbeck",
    "ornstein_uhlenbeck_escape",
    "parallel_routes",
    "plateau",
    "rp22",
    "rp28",
    "rp54",
    "rp63",
    "rp111",
    "stairs",
    "switching_diffusion",
    "tandem_queue",
]
