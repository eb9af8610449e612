"""One step of each kind of model, on symbolic numbers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rarebench.engine.compiler.elementary import multiply_add
from rarebench.engine.compiler.expression import Expr, cast
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.crossing import Sparse
from rarebench.engine.streams import Stream
from rarebench.models.kinds import Chain, Diffusion, Model

State = tuple[Any, ...]
Call = tuple[Staged, tuple[Any, ...]]


def _state_function(name: str, model: Model, example: tuple[Any, ...]) -> Staged:
    d = model.dimension
    expected = f"a tuple of length {d}, one number per entry of start"
    return Staged(name, getattr(model, name), example, lambda shape: shape == (d,), expected)


class EulerSteps:
    def __init__(self, model: Diffusion, point: State) -> None:
        d = model.dimension
        self.tick = model.dt
        self.steps = model.horizon and round(model.horizon / model.dt)
        self.drift = _state_function("drift", model, (point, 0.0))
        self.diffusion = Staged(
            "diffusion",
            model.diffusion,
            (point, 0.0),
            lambda shape: shape[:1] == (d,) and len(shape) <= 2 and 0 not in shape,
            f"a tuple of length {d}: one sigma per entry of start, or the rows of a matrix",
        )
        self.normals = np.shape(self.diffusion(point, 0.0))[-1]

    def time(self, clock: Any) -> Any:
        return clock * self.tick

    def plain_time(self, clock: float) -> float:
        return clock * self.tick

    def move(self, x: State, t: Expr, stream: Stream) -> State:
        z = [stream.normal() for _ in range(self.normals)]
        y = [multiply_add(b, self.tick, a) for a, b in zip(x, self.drift(x, t), strict=True)]
        for i, row in enumerate(self.spread(x, t)):
            for j, sigma in row.items():
                y[i] = multiply_add(sigma, z[j], y[i])
        return tuple(y)

    def spread(self, x: State, t: Expr) -> list[Sparse]:
        """The rows of σ √dt."""
        return [
            {
                j: sigma * math.sqrt(self.tick)
                for j, sigma in (enumerate(row) if isinstance(row, list) else [(i, row)])
                if sigma is not cast(0)
            }
            for i, row in enumerate(self.diffusion(x, t))
        ]

    def plain_calls(self, x: State, t: float, rng: np.random.Generator) -> Iterator[Call]:
        yield self.drift, (x, t)
        yield self.diffusion, (x, t)


class ChainSteps:
    tick = 1.0

    def __init__(self, model: Chain, point: State) -> None:
        self.steps, self.normals, self.uniforms = model.horizon, model.normals, model.uniforms
        example = (point, 0, (0.5,) * model.normals, (0.5,) * model.uniforms)
        self.step = _state_function("step", model, example)

    def time(self, clock: Any) -> Any:
        return clock

    def plain_time(self, clock: float) -> int:
        return int(clock)

    def move(self, x: State, t: Expr, stream: Stream) -> State:
        z = tuple(stream.normal() for _ in range(self.normals))
        u = tuple(stream.uniform() for _ in range(self.uniforms))
        return tuple(map(cast, self.step(x, t, z, u)))

    def plain_calls(self, x: State, t: float, rng: np.random.Generator) -> Iterator[Call]:
        z, u = rng.normal(size=self.normals).tolist(), rng.random(self.uniforms).tolist()
        yield self.step, (x, t, tuple(z), tuple(u))


def dynamics_of(model: Model, point: State) -> Any:
    """`point` is a state that the model can be in."""
    if isinstance(model, Diffusion):
        return EulerSteps(model, point)
    assert isinstance(model, Chain)
    return ChainSteps(model, point)
