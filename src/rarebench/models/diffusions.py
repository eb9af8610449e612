"""The catalogue's diffusions. Each has one coordinate, which is its score."""

from typing import Any

from rarebench import checks
from rarebench.models.kinds import Diffusion, Function
from rarebench.models.origin import catalogued, remakable


@remakable
def brownian_bridge(
    barrier: float, scheme: str = "exact", dt: float = 1e-3, monitor: str = "continuous"
) -> Diffusion:
    """A Brownian bridge from 0 to 0 over [0, 1] reaches the barrier.

    The scheme "exact" samples each passage from level to level in one draw, with no time step;
    "euler" takes steps of `dt`.
    """
    checks.one_of("scheme", scheme, ("exact", "euler"))
    barrier = checks.number("barrier", barrier)
    model = _scalar(lambda x, t: (-x[0] / (1 - t),), 1.0, 0.0, barrier, dt, monitor, horizon=1.0)
    if scheme == "exact" and monitor != "continuous":
        raise ValueError(f'exact passages have no steps: monitor="{monitor}" needs scheme="euler"')
    return catalogued(
        model, "brownian_bridge", barrier=barrier, scheme=scheme, dt=model.dt, monitor=monitor
    )


@remakable
def ornstein_uhlenbeck(
    threshold: float,
    horizon: float = 2.0,
    start: float = 0.0,
    rate: float = 1.0,
    sigma: float = 1.0,
    dt: float = 0.01,
    monitor: str = "discrete",
) -> Diffusion:
    """dX = -rate X dt + sigma dW reaches the threshold by the horizon."""
    rate, sigma = _restoring(rate, dt), checks.positive("sigma", sigma)
    horizon = checks.positive("horizon", horizon)
    model = _scalar(
        lambda x, t: (-rate * x[0],), sigma, start, threshold, dt, monitor, horizon=horizon
    )
    return catalogued(model, "ornstein_uhlenbeck", rate=rate, sigma=sigma)


@remakable
def ornstein_uhlenbeck_escape(
    threshold: float,
    floor: float = 0.0,
    start: float = 1.0,
    rate: float = 1.0,
    sigma: float = 1.0,
    dt: float = 0.01,
    monitor: str = "discrete",
) -> Diffusion:
    """dX = -rate X dt + sigma dW reaches the threshold before the floor."""
    rate, sigma = _restoring(rate, dt), checks.positive("sigma", sigma)
    floor = checks.number("floor", floor)
    if checks.number("start", start) <= floor:
        raise ValueError(f"start must lie above the floor {floor}, not at {start}")
    checks.one_of("monitor for an escape", monitor, ("continuous", "discrete"))
    model = _scalar(
        lambda x, t: (-rate * x[0],),
        sigma,
        start,
        threshold,
        dt,
        monitor,
        stop=lambda x, t: x[0] <= floor,
    )
    return catalogued(model, "ornstein_uhlenbeck_escape", floor=floor, rate=rate, sigma=sigma)


@remakable
def double_well(
    sigma: float,
    threshold: float = 1.0,
    horizon: float = 10.0,
    dt: float = 0.01,
    monitor: str = "discrete",
) -> Diffusion:
    """dX = (X - X^3) dt + sigma dW crosses from the well at -1 to that at 1.

    The event is that X reaches the threshold by the horizon. Less noise makes it rarer.
    """
    sigma, horizon = checks.positive("sigma", sigma), checks.positive("horizon", horizon)
    model = _scalar(
        lambda x, t: (x[0] - x[0] * x[0] * x[0],),
        sigma,
        -1.0,
        threshold,
        dt,
        monitor,
        horizon=horizon,
    )
    return catalogued(model, "double_well", sigma=sigma)


def _scalar(
    drift: Function,
    sigma: float,
    start: float,
    threshold: float,
    dt: float,
    monitor: str,
    **end: Any,
) -> Diffusion:
    return Diffusion(
        drift=drift,
        diffusion=lambda x, t: (sigma,),
        start=(checks.number("start", start),),
        dt=dt,
        monitor=checks.one_of("monitor", monitor, ("continuous", "discrete", "final")),
        score=lambda x, t: x[0],
        threshold=checks.number("threshold", threshold),
        **end,
    )


def _restoring(rate: float, dt: float) -> float:
    if checks.positive("rate", rate) * checks.positive("dt", dt) > 1:
        raise ValueError(
            f"at rate = {rate}, a step of dt = {dt} overshoots the mean; keep rate * dt at most 1"
        )
    return float(rate)
