"""Models whose exact answers `rarebench.theory` can compute."""

from collections.abc import Callable

from rarebench.models.diffusions import (
    brownian_bridge,
    double_well,
    ornstein_uhlenbeck,
    ornstein_uhlenbeck_escape,
)
from rarebench.models.kinds import Model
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
