"""The switching diffusion: continuous motion under a mode that jumps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from rarebench import checks
from rarebench.models.kinds import Diffusion, Function
from rarebench.models.start import draw_start

MOST_SWITCHES = 0.5  # on average in one step
MOST_MODES = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class SwitchingDiffusion(Diffusion):
    """A `Diffusion` whose functions take (x, t, mode), where the mode jumps among 0, 1, 2…

    `rates` returns the rate of switching to each mode, and its own entry is ignored. In a step, x
    moves under the current mode, and then the mode moves by exp(Q dt), with the rates Q of the
    step's start. `start_mode` is a mode, or the probability of each.
    """

    rates: Function
    start_mode: int | Sequence[float] = 0
    _modes: int = field(default=0, init=False, repr=False)
    _arguments: ClassVar[str] = "x, t, mode"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.function("rates", self.rates, self._arguments)
        self._set(start_mode=_checked_start_mode(self.start_mode))
        is_law = isinstance(self.start_mode, tuple)
        first: Any = int(np.argmax(self.start_mode)) if is_law else self.start_mode
        x = tuple(draw_start(self.start, 1, np.random.default_rng(0))[0].tolist())
        self._set(_modes=len(rates := self._rates_at(x, first)))
        if first >= self._modes or (is_law and np.size(self.start_mode) != self._modes):
            raise ValueError(
                f"start_mode is {self.start_mode}, but rates has an entry for each of "
                f"{self._modes} modes, which are numbered from 0"
            )
        self._check_rates(rates, first, f"rates{x, 0.0, first}")

    def _rates_at(self, x: tuple[float, ...], mode: int) -> np.ndarray:
        call = f"rates{x, 0.0, mode}"
        try:
            result = self.rates(x, 0.0, mode)
        except Exception as error:
            hint = "; is start_mode one of the modes?" * isinstance(error, LookupError)
            raise ValueError(f"{call} raises {type(error).__name__}: {error}{hint}") from error
        try:
            rates = np.array(result, float)
        except (TypeError, ValueError):
            rates = np.empty(0)
        if rates.ndim != 1 or not len(rates):
            raise ValueError(f"{call} must return one rate for each mode, but it is {result!r}")
        if len(rates) > MOST_MODES:
            raise ValueError(f"{len(rates)} modes are over the limit of {MOST_MODES}")
        return rates

    def _check_rates(self, rates: Sequence[float] | np.ndarray, mode: int, call: str) -> None:
        others = {target: float(rate) for target, rate in enumerate(rates) if target != mode}
        for target, rate in others.items():
            if not 0 <= rate < math.inf:
                raise ValueError(
                    f"{call} gives the rate {rate:g} from mode {mode} to mode {target}, but a rate "
                    "must be finite and not negative"
                )
        if (leaving := sum(others.values())) * self.dt > MOST_SWITCHES:
            raise ValueError(
                f"the step dt = {self.dt:g} is too long for the rates: {call} leaves mode {mode} "
                f"at the rate {leaving:g}, and x follows one mode through a step. Shorten dt to "
                f"{MOST_SWITCHES / leaving:.3g} or less, and to a tenth of that for an accurate "
                "answer"
            )

    @property
    def dimension(self) -> int:
        """The mode counts as the last coordinate."""
        return super().dimension + 1

    @property
    def _start_law(self) -> np.ndarray:
        if isinstance(self.start_mode, int):
            return np.eye(self._modes)[self.start_mode]
        return np.array(self.start_mode)

    def _draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.c_[super()._draw(n, rng), rng.choice(self._modes, n, p=self._start_law)]

    def _unpacked(self, state: tuple[Any, ...], t: Any) -> tuple[Any, ...]:
        return state[:-1], t, int(state[-1])

    def _named(self, states: np.ndarray, *dims: str) -> dict[str, Any]:
        return super()._named(states[..., :-1], *dims) | {"mode": (dims, states[..., -1])}


def _checked_start_mode(value: Any) -> int | tuple[float, ...]:
    if np.ndim(value) == 0:
        return checks.whole("start_mode", value, least=0)
    law = [checks.number(f"start_mode[{k}]", chance) for k, chance in enumerate(value)]
    if min(law, default=0) < 0 or abs(sum(law) - 1) > 1e-3:
        raise ValueError(
            f"start_mode must be a mode, or probabilities that add up to 1, but it is {law}"
        )
    return tuple(chance / sum(law) for chance in law)
