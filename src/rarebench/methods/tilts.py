"""The tilt of `importance_sampling` and `sis`: the user's, or one that a pilot learns."""

from collections.abc import Callable
from dataclasses import replace

from rarebench.engine.given_tilt import GivenTilt
from rarebench.engine.learned_tilt import LearnedTilt
from rarebench.engine.run import Run
from rarebench.engine.tilting import Tilted
from rarebench.methods.outcome import Outcome
from rarebench.methods.tilt_pilot import Pilot, learn
from rarebench.models.kinds import Function, Model


def tilt_chooser(
    model: Model, control: Function | None, tilt: Function | None
) -> tuple[Tilted, Callable[[Run], Pilot]]:
    """The compiled process, and what makes each replicate's own version of it."""
    if control is None and tilt is None:
        family = LearnedTilt(model)
        return family, lambda run: learn(run, family)
    process = GivenTilt(model, control, tilt)
    return process, lambda run: Pilot(process)


def judged(outcome: Outcome, run: Run, pilot: Pilot, n: int) -> Outcome:
    return replace(outcome, stalled_at=pilot.stalled_at)
