"""Aircraft at one flight level on straight routes: how they move, and how near a conflict is.

Distances are in nautical miles and times in minutes. Aircraft i is at x[2i] east and x[2i + 1]
north. Its along-track error is a Brownian motion, and its cross-track error an Ornstein–Uhlenbeck
process.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

Vector = tuple[float, float]
State = Sequence[float]

NEAR = 2.0  # within this many steps' noise of a conflict, the forecast gives way to the distance


class Route(NamedTuple):
    start: Vector
    heading: Vector  # of unit length
    speed: float  # a minute

    @property
    def left(self) -> Vector:
        return -self.heading[1], self.heading[0]

    def offset(self, east: float, north: float) -> float:
        """The cross-track error."""
        return _dot((east - self.start[0], north - self.start[1]), self.left)

    def closing(self, other: "Route") -> Vector:
        """The planned velocity of an aircraft on the other route, as seen from this one."""
        east, north = (
            other.speed * other.heading[k] - self.speed * self.heading[k] for k in (0, 1)
        )
        return east, north


@dataclass(frozen=True, kw_only=True)
class Errors:
    along_track: float  # the standard deviation after one minute
    cross_track: float  # the standard deviation in the long run
    correlation_time: float  # of the cross-track error

    def kept(self, time: float) -> float:
        """The share of a cross-track error that is left after that time."""
        return math.exp(time * (-1 / self.correlation_time))

    def renewed(self, time: float) -> float:
        """The share of the cross-track variance that builds up in that time."""
        return 1 - self.kept(time) ** 2


@dataclass(frozen=True, kw_only=True)
class Airspace:
    """The drift and diffusion are such that an Euler step of dt has the errors' exact law."""

    routes: tuple[Route, ...]
    errors: Errors
    separation: float
    horizon: float
    dt: float

    @property
    def start(self) -> tuple[float, ...]:
        return tuple(coordinate for route in self.routes for coordinate in route.start)

    def drift(self, x: State, t: float) -> tuple[float, ...]:
        rate = (1 - self.errors.kept(self.dt)) / self.dt
        return tuple(
            route.speed * route.heading[k] - rate * route.offset(*_position(x, i)) * route.left[k]
            for i, route in enumerate(self.routes)
            for k in (0, 1)
        )

    def diffusion(self, cross_tracks: Sequence[float]) -> list[list[float]]:
        """Noise 2i acts along the route of aircraft i, and noise 2i + 1 across it."""
        scale, size = math.sqrt(self.errors.renewed(self.dt) / self.dt), 2 * len(self.routes)
        rows = [[0.0] * size for _ in range(size)]
        for i, route in enumerate(self.routes):
            for k in (0, 1):
                rows[2 * i + k][2 * i] = self.errors.along_track * route.heading[k]
                rows[2 * i + k][2 * i + 1] = cross_tracks[i] * (scale * route.left[k])
        return rows

    def score(self, x: State, t: float) -> float:
        """At least −separation if, and only if, two aircraft are that close."""
        pairs = combinations(range(len(self.routes)), 2)
        return max([-self._distance(x, t, i, j) for i, j in pairs])

    def _distance(self, x: State, t: float, i: int, j: int) -> float:
        """That of a pair, with its excess over the separation scaled by the forecast."""
        apart = x[2 * j] - x[2 * i], x[2 * j + 1] - x[2 * i + 1]
        distance = _length(*apart)
        if not any(self.routes[i].closing(self.routes[j])):
            return distance
        miss, variance = self._forecast(x, t, i, j, apart)
        gap, margin = distance - self.separation, max(miss - self.separation, 0.0)
        errors = self.errors
        step = errors.along_track**2 * self.dt + errors.cross_track**2 * errors.renewed(self.dt)
        blur = NEAR**2 * step
        # Far off, gap · scale goes as the forecast margin in standard deviations. The scale is
        # positive, so the event is unchanged, and smooth, so crossings between steps are found.
        scale = blur * (margin**2 + blur) / ((gap**2 + blur) * (variance + blur))
        return self.separation + gap * math.sqrt(scale)

    def _forecast(self, x: State, t: float, i: int, j: int, apart: Vector) -> Vector:
        """The least distance that the pair is to expect from now on, and its variance."""
        a, b, errors = self.routes[i], self.routes[j], self.errors
        east, north = a.closing(b)
        speed = _length(east, north)
        normal, pace = (-north / speed, east / speed), (-east / speed**2, -north / speed**2)
        due = _dot(apart, pace)
        wait = max(min(due, self.horizon - t), 0.0)
        fading = b.offset(*_position(x, j)) * _dot(b.left, normal)
        fading -= a.offset(*_position(x, i)) * _dot(a.left, normal)
        along = sum((errors.along_track * _dot(route.heading, normal)) ** 2 for route in (a, b))
        across = sum((errors.cross_track * _dot(route.left, normal)) ** 2 for route in (a, b))
        beside = _dot(apart, normal) - (1 - errors.kept(wait)) * fading
        return _length(beside, (due - wait) * speed), along * wait + across * errors.renewed(wait)


def _position(x: State, i: int) -> Vector:
    return x[2 * i], x[2 * i + 1]


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1]


def _length(east: float, north: float) -> float:
    return math.sqrt(east * east + north * north)
