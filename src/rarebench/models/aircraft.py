"""The catalogue's aircraft, in nautical miles, knots and minutes.

The event is a conflict: two aircraft come within `separation` of each other by the horizon.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from rarebench import checks
from rarebench.models.airspace import Airspace, Errors, Route
from rarebench.models.kinds import Diffusion
from rarebench.models.origin import catalogued, remakable
from rarebench.models.switching import SwitchingDiffusion

HOUR = 60.0
MOST_AIRCRAFT, MOST_STEPS = 12, 10**6


@remakable
def parallel_routes(
    spacing: float = 10.0,
    *,
    opposite: bool = False,
    speed: float = 480.0,
    separation: float = 5.0,
    along_track: float = 0.5,
    cross_track: float = 0.5,
    correlation_time: float = 2.0,
    horizon: float = 20.0,
    dt: float | None = None,
    monitor: str = "continuous",
) -> Diffusion:
    """Two aircraft on parallel routes come into conflict.

    They start abreast, or with `opposite` are due to pass each other at half the horizon.
    """
    errors = _errors(along_track, cross_track, correlation_time)
    routes = _parallel(spacing, speed, opposite, horizon)
    airspace = _airspace(routes, errors, separation, horizon, dt)
    return catalogued(_nominal(airspace, monitor), "parallel_routes", airspace=airspace)


@remakable
def crossing_routes(
    miss: float = 15.0,
    *,
    angle: float = 90.0,
    speed: float = 480.0,
    separation: float = 5.0,
    along_track: float = 0.5,
    cross_track: float = 0.5,
    correlation_time: float = 2.0,
    horizon: float = 20.0,
    dt: float | None = None,
    monitor: str = "continuous",
) -> Diffusion:
    """Two aircraft on crossing routes come into conflict.

    Their headings differ by `angle` degrees. They are due to be closest, `miss` apart, at half the
    horizon.
    """
    errors = _errors(along_track, cross_track, correlation_time)
    routes = _crossing(2, miss, angle, speed, horizon)
    airspace = _airspace(routes, errors, separation, horizon, dt)
    return catalogued(_nominal(airspace, monitor), "crossing_routes")


@remakable
def crossing_streams(
    miss: float = 16.0,
    *,
    aircraft: int = 4,
    angle: float = 90.0,
    speed: float = 480.0,
    separation: float = 5.0,
    along_track: float = 0.5,
    cross_track: float = 0.5,
    correlation_time: float = 2.0,
    horizon: float = 20.0,
    dt: float | None = None,
    monitor: str = "continuous",
) -> Diffusion:
    """Any two of several aircraft conflict at a crossing.

    They come from the two routes in turn, and each is due to pass the next at the distance `miss`.
    """
    if checks.whole("aircraft", aircraft, least=2) > MOST_AIRCRAFT:
        raise ValueError(f"aircraft must be at most {MOST_AIRCRAFT}, not {aircraft}")
    errors = _errors(along_track, cross_track, correlation_time)
    routes = _crossing(int(aircraft), miss, angle, speed, horizon)
    airspace = _airspace(routes, errors, separation, horizon, dt)
    return catalogued(_nominal(airspace, monitor), "crossing_streams")


@remakable
def hybrid_routes(
    spacing: float = 15.0,
    *,
    failure_rate: float = 1e-4,
    recovery_time: float = 10.0,
    degraded_cross_track: float = 2.0,
    speed: float = 480.0,
    separation: float = 5.0,
    along_track: float = 0.5,
    cross_track: float = 0.5,
    correlation_time: float = 2.0,
    horizon: float = 20.0,
    dt: float | None = None,
    monitor: str = "continuous",
) -> SwitchingDiffusion:
    """Parallel routes, where navigation may degrade and recover.

    Each aircraft fails at `failure_rate` an hour, for `recovery_time` minutes on average. In the
    modes 0 to 3, neither is degraded, the first, the second, and both.
    """
    errors = _errors(along_track, cross_track, correlation_time)
    sound, degraded = (
        errors.cross_track,
        checks.number("degraded_cross_track", degraded_cross_track),
    )
    if degraded < sound:
        raise ValueError(
            f"degraded_cross_track must be at least cross_track = {sound:g}, not {degraded:g}"
        )
    if (failure := checks.number("failure_rate", failure_rate) / HOUR) < 0:
        raise ValueError(f"failure_rate must not be negative, but is {failure_rate}")
    recovery = 1 / checks.positive("recovery_time", recovery_time)
    rates = (
        (0.0, failure, failure, 0.0),
        (recovery, 0.0, 0.0, failure),
        (recovery, 0.0, 0.0, failure),
        (0.0, recovery, recovery, 0.0),
    )
    routes = _parallel(spacing, speed, False, horizon)
    dwell = 1 / max(map(sum, rates))
    airspace = _airspace(routes, errors, separation, horizon, dt, degraded, dwell)
    firsts, seconds = (sound, degraded, sound, degraded), (sound, sound, degraded, degraded)
    model = SwitchingDiffusion(
        drift=lambda x, t, mode: airspace.drift(x, t),
        diffusion=lambda x, t, mode: airspace.diffusion((firsts[mode], seconds[mode])),
        rates=lambda x, t, mode: rates[mode],
        score=lambda x, t, mode: airspace.score(x, t),
        **_setting(airspace, monitor),
    )
    known = {"degraded": degraded, "failure": failure, "recovery": recovery}
    return catalogued(model, "hybrid_routes", airspace=airspace, **known)


def _parallel(spacing: float, speed: float, opposite: bool, horizon: float) -> list[Route]:
    """The first aircraft flies east, and the second's route lies to the north."""
    spacing, speed = checks.positive("spacing", spacing), checks.positive("speed", speed) / HOUR
    way = -1.0 if checks.flag("opposite", opposite) else 1.0
    half = speed * checks.positive("horizon", horizon) / 2
    return [
        Route((-half, 0.0), (1.0, 0.0), speed),
        Route((-way * half, spacing), (way, 0.0), speed),
    ]


def _crossing(count: int, miss: float, angle: float, speed: float, horizon: float) -> list[Route]:
    """The routes cross at the origin. The first runs east, and the second is turned to its left."""
    if not 0 < checks.number("angle", angle) < 180:
        raise ValueError(
            f"angle must lie strictly between 0 and 180 degrees, not {angle}; "
            "routes that do not cross are parallel_routes"
        )
    turn, speed = math.radians(angle), checks.positive("speed", speed) / HOUR
    headings = (1.0, 0.0), (math.cos(turn), math.sin(turn))
    lag = checks.positive("miss", miss) / math.cos(turn / 2)
    middle = speed * checks.positive("horizon", horizon) / 2
    routes = []
    for i in range(count):
        (east, north), to_go = headings[i % 2], middle + (i - (count - 1) / 2) * lag
        routes.append(Route((-to_go * east, -to_go * north), (east, north), speed))
    return routes


def _errors(along_track: float, cross_track: float, correlation_time: float) -> Errors:
    return Errors(
        along_track=checks.positive("along_track", along_track),
        cross_track=checks.positive("cross_track", cross_track),
        correlation_time=checks.positive("correlation_time", correlation_time),
    )


def _airspace(
    routes: Sequence[Route],
    errors: Errors,
    separation: float,
    horizon: float,
    dt: float | None,
    degraded: float = 0.0,
    dwell: float = math.inf,
) -> Airspace:
    """`dwell` is the shortest mean stay in a mode."""
    separation, horizon = checks.positive("separation", separation), float(horizon)
    speed = max(math.hypot(*a.closing(b)) for a, b in combinations(routes, 2))
    across = max(errors.cross_track, degraded) * math.sqrt(2 / errors.correlation_time)
    noise = math.sqrt(2) * max(errors.along_track, across)

    def time_to_cover(distance: float) -> float:
        return min(distance / speed if speed else math.inf, (distance / noise) ** 2)

    if dt is None:
        briefest = min(errors.correlation_time, dwell, horizon)
        longest = min(briefest / 40, time_to_cover(separation / 7))
        if horizon > MOST_STEPS * longest:
            raise ValueError(
                f"these parameters call for steps of {longest:.3g} minutes, and so for more than "
                f"{MOST_STEPS} of them; shorten the horizon, or give dt"
            )
        dt = horizon / math.ceil(round(horizon / longest, 6))
    elif checks.positive("dt", dt) > (limit := time_to_cover(separation / 3)):
        raise ValueError(
            f"in a step of dt = {dt} minutes, aircraft could pass unseen through the separation of "
            f"{separation:g} NM; leave dt out, or keep it under {limit:.3g}"
        )
    return Airspace(
        routes=tuple(routes), errors=errors, separation=separation, horizon=horizon, dt=float(dt)
    )


def _nominal(airspace: Airspace, monitor: str) -> Diffusion:
    sigma = airspace.diffusion([airspace.errors.cross_track] * len(airspace.routes))
    return Diffusion(
        drift=airspace.drift,
        diffusion=lambda x, t: sigma,
        score=airspace.score,
        **_setting(airspace, monitor),
    )


def _setting(airspace: Airspace, monitor: str) -> dict[str, Any]:
    return {
        "start": airspace.start,
        "threshold": -airspace.separation,
        "horizon": airspace.horizon,
        "dt": airspace.dt,
        "monitor": checks.one_of("monitor", monitor, ("continuous", "discrete")),
    }
