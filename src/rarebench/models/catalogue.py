"""Models whose exact answers `rarebench.theory` can compute."""

from collections.abc import Callable

from rarebench import checks
from rarebench.models.kinds import Chain, Diffusion, Model, Origin


def brownian_bridge(
    barrier: float, scheme: str = "exact", dt: float = 1e-3, monitor: str = "continuous"
) -> Diffusion:
    """A Brownian bridge from 0 to 0 over [0, 1] reaches the barrier.

    The scheme "exact" samples each passage from level to level in one draw, with no time step;
    "euler" takes steps of `dt`.
    """
    checks.one_of("scheme", scheme, ("exact", "euler"))
    model = Diffusion(
        drift=lambda x, t: (-x[0] / (1 - t),),
        diffusion=lambda x, t: (1.0,),
        start=(0.0,),
        dt=dt,
        horizon=1.0,
        monitor=monitor,
        score=lambda x, t: x[0],
        threshold=checks.number("barrier", barrier),
    )
    if scheme == "exact" and monitor != "continuous":
        raise ValueError(f'exact passages have no steps: monitor="{monitor}" needs scheme="euler"')
    parameters = {"barrier": model.threshold, "scheme": scheme, "dt": model.dt, "monitor": monitor}
    model._set(_origin=Origin("brownian_bridge", parameters))
    return model


def gaussian_walk(threshold: float, steps: int = 10) -> Chain:
    """A sum of `steps` standard normals ends at or above the threshold."""
    model = Chain(
        step=lambda x, t, z, u: (x[0] + z[0],),
        normals=1,
        start=(0.0,),
        horizon=checks.whole("steps", steps),
        monitor="final",
        score=lambda x, t: x[0],
        threshold=threshold,
    )
    parameters = {"threshold": model.threshold, "steps": model.horizon}
    model._set(_origin=Origin("gaussian_walk", parameters))
    return model


CATALOGUE: dict[str, Callable[..., Model]] = {
    make.__name__: make for make in (brownian_bridge, gaussian_walk)
}
