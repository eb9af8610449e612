"""The ready-made models, by name. `rarebench.theory` computes the answers of most."""

from collections.abc import Callable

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
from rarebench.models.kinds import Model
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

CATALOGUE: dict[str, Callable[..., Model]] = {
    make.__name__: make
    for make in (
        brownian_bridge,
        gaussian_walk,
        exponential_walk,
        ornstein_uhlenbeck,
        ornstein_uhlenbeck_escape,
        double_well,
        mm1_queue,
        tandem_queue,
        switching_diffusion,
        parallel_routes,
        crossing_routes,
        crossing_streams,
        hybrid_routes,
        linear,
        rp22,
        four_branches,
        rp28,
        rp54,
        rp63,
        rp111,
        stairs,
        plateau,
        never_fails,
    )
}
