"""The kinds of model. They describe a process and its rare event; the engine simulates them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rarebench import checks
from rarebench.models.start import checked_start, draw_start

Function = Callable[..., Any]


class Origin(NamedTuple):
    """The call that made a catalogue model, by which the theory knows it."""

    name: str
    parameters: dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A Markov process whose rare event is `score >= threshold`.

    With a `payoff`, each path that meets the event counts for payoff(x, t) at its end, and not 1.
    `exact` is the answer, where its author knows it.
    """

    start: Any
    score: Function
    threshold: float
    horizon: float | None = None
    stop: Function | None = None
    monitor: str = "discrete"
    max_steps: int = 10**7
    payoff: Function | None = None
    exact: float | None = None
    # No argument, so a copy changed by `dataclasses.replace` loses the original's exact answer.
    _origin: Origin | None = field(default=None, init=False, repr=False)
    _remade: Function | None = field(default=None, init=False, repr=False)  # with other arguments
    _arguments: ClassVar[str] = "x, t"  # of score, stop and payoff

    def __post_init__(self) -> None:
        self._check_start()
        self._set(max_steps=checks.whole("max_steps", self.max_steps))
        if self.payoff is None or self.threshold != -np.inf:
            self._set(threshold=checks.number("threshold", self.threshold))
        checks.function("score", self.score, self._arguments)
        for name in ("stop", "payoff"):
            if getattr(self, name) is not None:
                checks.function(name, getattr(self, name), self._arguments)
        self._check_ending()
        self._check_exact()

    def _check_exact(self) -> None:
        if self.exact is not None:
            self._set(exact=(exact := checks.number("exact", self.exact)))
            if exact < 0 or (exact > 1 and self.payoff is None):
                bounds = "lie between 0 and 1" if self.payoff is None else "not be negative"
                raise ValueError(f"exact must {bounds}, but is {exact}")

    def _check_start(self) -> None:
        self._set(start=checked_start(self.start))

    def _check_ending(self) -> None:
        if self.horizon == np.inf:
            self._set(horizon=None)
        if self.monitor == "steady":
            for name in ("horizon", "stop", "payoff"):
                if getattr(self, name) is not None:
                    raise ValueError(
                        f'monitor="steady" averages over a path that never ends: leave {name} out'
                    )
        elif self.horizon is None and self.stop is None:
            raise ValueError("the paths would never end: give the model a horizon, a stop or both")
        if self.horizon is None and self.monitor == "final":
            raise ValueError('monitor="final" tests the score at the horizon: give a horizon')

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @property
    def dimension(self) -> int:
        return self.start.shape[1] if isinstance(self.start, np.ndarray) else len(self.start)

    def _draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """The states from which n paths start."""
        return draw_start(self.start, n, rng)

    def _unpacked(self, state: tuple[Any, ...], t: Any) -> tuple[Any, ...]:
        """The arguments that the user's functions get at a state and a time."""
        return state, t

    def _named(self, states: np.ndarray, *dims: str) -> dict[str, Any]:
        """States over these dimensions, as the variables of a Dataset."""
        return {"state": ((*dims, "coordinate"), states)} if states.shape[-1] else {}


@dataclass(frozen=True, kw_only=True, eq=False)
class Diffusion(Model):
    """The Itô diffusion dX = drift(X, t) dt + diffusion(X, t) dW, stepped by Euler–Maruyama.

    `diffusion` returns one sigma per coordinate, or the d rows of a d × m matrix. A path ends at
    the `horizon`, or as a miss when `stop(x, t)` is true after a step. `monitor` is "continuous"
    (crossings between steps count), "discrete" (only the steps), "final" (only the horizon) or
    "steady" (the long-run fraction of steps). Without a horizon, a path that outlasts `max_steps`
    is an error.
    """

    drift: Function
    diffusion: Function
    dt: float
    monitor: str = "continuous"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.function("drift", self.drift, self._arguments)
        checks.function("diffusion", self.diffusion, self._arguments)
        checks.one_of("monitor", self.monitor, ("continuous", "discrete", "final", "steady"))
        self._set(dt=checks.positive("dt", self.dt))
        if self.horizon is not None:
            self._set(horizon=checks.positive("horizon", self.horizon))
            if round(self.horizon / self.dt) < 1:
                raise ValueError(
                    f"the horizon {self.horizon} holds no step of dt = {self.dt}; shorten dt"
                )


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain(Model):
    """The Markov chain x ← step(x, t, z, u), where t counts the steps taken.

    Each step gets `normals` standard normals z and `uniforms` uniforms u in (0, 1). A path ends
    after `horizon` steps, or as a miss when `stop(x, t)` is true after a step. `monitor` is
    "discrete" (every step counts), "final" (only the horizon) or "steady" (the long-run fraction
    of steps). Without a horizon, a path that outlasts `max_steps` is an error.
    """

    step: Function
    normals: int = 0
    uniforms: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.function("step", self.step, "x, t, z, u")
        checks.one_of("monitor for a chain", self.monitor, ("discrete", "final", "steady"))
        self._set(
            normals=checks.whole("normals", self.normals, least=0),
            uniforms=checks.whole("uniforms", self.uniforms, least=0),
        )
        if self.horizon is not None:
            self._set(horizon=checks.whole("horizon", self.horizon))


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulator(Model):
    """The Markov chain state ← step(state, rng) from start(rng), on any Python state.

    It is never compiled. `step` returns the next state, and may mutate its argument; `rng` is a
    NumPy Generator. `score`, `stop` and `payoff` take the state alone. States are copied by
    pickling. `horizon`, `monitor` and `max_steps` are those of a `Chain`.
    """

    step: Function
    _arguments: ClassVar[str] = "state"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.function("step", self.step, "state, rng")
        checks.one_of("monitor for a simulator", self.monitor, ("discrete", "final", "steady"))
        if self.horizon is not None:
            self._set(horizon=checks.whole("horizon", self.horizon))

    def _check_start(self) -> None:
        checks.function("start", self.start, "rng")

    @property
    def dimension(self) -> int:
        return 0  # its state has no coordinates


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        hint = "; call that function to make one" if callable(model) else ""
        kinds = "a Diffusion, a SwitchingDiffusion, a Chain, a Simulator or a Static"
        raise TypeError(f"model must be {kinds}, not {model!r}{hint}")


def check_dynamic(model: Any) -> None:
    check_model(model)
    if model.monitor == "static":
        raise TypeError("a static model has no paths; estimate gives samples of its failures")
