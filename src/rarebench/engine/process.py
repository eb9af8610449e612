"""What the methods need of a model: a way to start particles, to move them and to measure them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rarebench.engine.particles import Particles
from rarebench.engine.threads import Team
from rarebench.models.kinds import Function, Model

if TYPE_CHECKING:
    from rarebench.engine.switches import Switches

# The columns of the limits of an advance. It stops a particle whose peak is at LEVEL or above,
# whose height a step has taken under FLOOR, or whose clock is at UNTIL.
LEVEL, FLOOR, UNTIL = range(3)

Measure = Callable[..., np.ndarray]


class Process(ABC):
    """A particle's height is the importance, or the score without one. The event passes all levels.

    With `tallying`, the event ends no path: each counts its steps there, in its first tally.
    """

    tick = 1.0  # the time per unit of the clock
    shortest_time = 1.0  # no passage that takes a step can be earlier
    step_length = 1.0  # the time between the points of a trace
    steps: int | None  # the horizon
    unforced: "Switches | None" = None  # the modes that paths may fail to visit

    def __init__(self, model: Model, importance: Function | None, tallying: bool) -> None:
        self.model, self.tallying = model, tallying
        self.has_importance = importance is not None
        self._height = ("importance", importance) if importance else ("score", model.score)

    @abstractmethod
    def start(self, n: int, rng: np.random.Generator) -> Particles: ...

    @abstractmethod
    def advance(
        self,
        particles: Particles,
        limits: np.ndarray,
        keys: np.ndarray,
        exact_peaks: bool,
        team: Team,
    ) -> Iterator[tuple[int, int]]:
        """Moves the particles in place, and yields the size and the cost of each finished part.

        `limits` has a row for each particle or one for all, and `keys` has each one's stream.
        """

    @abstractmethod
    def trace(self, particles: Particles, level: float, keys: np.ndarray) -> list[Particles]:
        """Each particle after each step of its advance to the level. None of them moves."""

    @abstractmethod
    def measure(self, name: str, function: Function, arguments: str = "x, t") -> Measure:
        """Turns a function of (x, t) or (k, x, t) into one of (particles) or (particles, k)."""

    @abstractmethod
    def place(self, particles: Particles, i: int) -> str:
        """The state and time of particle i, as arguments in a message."""

    @cached_property
    def score_of(self) -> Measure:
        return self.measure("score", self.model.score)

    @cached_property
    def height_of(self) -> Measure:
        return self.measure(*self._height)

    @cached_property
    def log_payoff_of(self) -> Measure:
        """What each path that has met the event counts for."""
        if self.model.payoff is None:
            return lambda hits: np.zeros(len(hits))
        demand = "finite and not negative; estimate a signed payoff's two parts separately"
        payoff = self.checked(
            "payoff", self.model.payoff, lambda h: (h >= 0) & (h < np.inf), demand
        )
        return np.errstate(divide="ignore")(lambda hits: np.log(payoff(hits)))

    def checked(
        self,
        name: str,
        function: Function,
        is_valid: Callable[[np.ndarray], np.ndarray],
        demand: str,
        arguments: str = "x, t",
    ) -> Measure:
        """`measure`, which refuses the values that do not meet the demand."""
        evaluate = self.measure(name, function, arguments)

        def valid_values(particles: Particles, *k: int) -> np.ndarray:
            values = evaluate(particles, *k)
            valid = is_valid(values)
            if len(valid) and not valid[i := int(valid.argmin())]:
                place = ", ".join([*map(str, k), self.place(particles, i)])
                raise ValueError(f"{name}({place}) is {values[i]}, but must be {demand}")
            return values

        return valid_values
