"""One step of each kind of model, on symbolic numbers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rarebench.engine.compiler.elementary import multiply_add
from rarebench.engine.compiler.expression import Expr, cast, rarely, select
from rarebench.engine.compiler.modal import Modal
from rarebench.engine.compiler.staging import Staged
from rarebench.engine.crossing import Sparse, highest_score
from rarebench.engine.streams import Stream
from rarebench.engine.switches import Switches, picked
from rarebench.models.kinds import Chain, Diffusion, Function, Model
from rarebench.models.switching import SwitchingDiffusion

State = tuple[Any, ...]
Place = tuple[State, Any]  # and the time
Call = tuple[Staged, tuple[Any, ...]]


def staged(
    model: Model, name: str, function: Function, example: tuple[Any, ...], *shape: Any
) -> Staged:
    """A function of the user's, whose arguments end with the model's state and time."""
    if isinstance(model, SwitchingDiffusion):
        return Modal(model._modes, name, function, example, *shape)
    return Staged(name, function, example, *shape)


def _state_function(name: str, model: Model, example: tuple[Any, ...]) -> Staged:
    d = len(example[0])
    expected = f"a tuple of length {d}, one number per entry of start"
    return staged(model, name, getattr(model, name), example, lambda s: s == (d,), expected)


class EulerSteps:
    def __init__(self, model: Diffusion, point: State) -> None:
        example = model._unpacked(point, 0.0)
        d = len(example[0])
        self.model, self.tick = model, model.dt
        self.steps = model.horizon and round(model.horizon / model.dt)
        self.drift = _state_function("drift", model, example)
        self.diffusion = staged(
            model,
            "diffusion",
            model.diffusion,
            example,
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
        y = list(x)
        for i, row in enumerate(self.spread(x, t)):  # first, so that it need not wait for the drift
            for j, sigma in row.items():
                y[i] = multiply_add(sigma, z[j], y[i])
        return tuple(multiply_add(b, self.tick, y[i]) for i, b in enumerate(self.drift(x, t)))

    def mean(self, x: State, t: Expr) -> list[Expr]:
        return [multiply_add(b, self.tick, x[i]) for i, b in enumerate(self.drift(x, t))]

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

    def highest(self, score: Any, before: Place, after: Place, *draw: Expr) -> Expr:
        """`draw` has the last arguments of `highest_score`."""
        return highest_score(score, before, after, self.spread(*before), *draw)

    def plain_calls(self, x: State, t: float, rng: np.random.Generator) -> Iterator[Call]:
        yield self.drift, self.model._unpacked(x, t)
        yield self.diffusion, self.model._unpacked(x, t)


class SwitchingSteps(EulerSteps):
    """The mode is the last entry of the state. It moves at the end of the step."""

    model: SwitchingDiffusion
    uniforms = 1

    def __init__(self, model: SwitchingDiffusion, point: State) -> None:
        super().__init__(model, point)
        self.switches = Switches(model, model._unpacked(point, 0.0))

    def move(self, x: State, t: Expr, stream: Stream) -> State:
        (chances, leaving), u = self.switches.chances(x, t), stream.uniform()
        return *self.drifted(x, t, stream), rarely(u < leaving, picked(chances, u), x[-1])

    def drifted(self, x: State, t: Expr, stream: Stream) -> State:
        """The continuous part of the next state."""
        first, *rest = super().move(x, t, stream)
        return first + self.switches.poison(x, t), *rest

    def highest(self, score: Any, before: Place, after: Place, *draw: Expr) -> Expr:
        between, at_step = self.before_switch(score, before, after, *draw), cast(score(*after))
        return select(between > at_step, between, at_step)

    def before_switch(self, score: Any, before: Place, after: Place, *draw: Expr) -> Expr:
        """The step's highest score under the mode with which it began."""
        mode, ends = before[0][-1], [(x[:-1], t) for x, t in (before, after)]
        return highest_score(
            lambda x, t: score((*x, mode), t), ends[0], ends[1], self.spread(*before), *draw
        )

    def plain_calls(self, x: State, t: float, rng: np.random.Generator) -> Iterator[Call]:
        yield from super().plain_calls(x, t, rng)
        yield self.switches.rates, self.model._unpacked(x, t)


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
    if isinstance(model, SwitchingDiffusion):
        return SwitchingSteps(model, point)
    if isinstance(model, Diffusion):
        return EulerSteps(model, point)
    assert isinstance(model, Chain)
    return ChainSteps(model, point)
