"""Models as a user writes them, with their exact answers."""

from scipy import stats

import rarebench as rb


def euler_bridge() -> rb.Diffusion:
    return rb.Diffusion(
        drift=lambda x, t: (-x[0] / (1 - t),),
        diffusion=lambda x, t: (1.0,),
        start=(0.0,),
        dt=1e-3,
        horizon=1.0,
        monitor="discrete",
        score=lambda x, t: x[0],
        threshold=4.0,
        exact=rb.theory.probability(rb.models.brownian_bridge(4, "euler", monitor="discrete")),
    )


def two_sided_walk() -> rb.Chain:
    return rb.Chain(
        step=lambda x, t, z, u: (x[0] + z[0],),
        normals=1,
        start=(0.0,),
        horizon=10,
        monitor="final",
        score=lambda x, t: abs(x[0]),
        threshold=15.0,
        exact=2 * stats.norm.sf(15 / 10**0.5),
    )


def simulated_queue() -> rb.Simulator:
    return rb.Simulator(
        start=lambda rng: 1,
        step=lambda queue, rng: queue + (1 if rng.random() < 1 / 4 else -1),
        score=lambda queue: queue,
        stop=lambda queue: queue == 0,
        threshold=9,
        exact=2 / (3**9 - 1),
    )
