"""Particle methods for a switching diffusion, whose rare modes plain paths would never visit.

The three variants are those that Inria's ASPI team names: resampling per mode, marginalisation and
mode aggregation. All force the switches, and select at times that a pilot sets.
"""

from collections.abc import Sequence
from functools import partial

from rarebench import checks
from rarebench.engine import memory
from rarebench.engine.forcing import Forced
from rarebench.engine.marginal import Marginal
from rarebench.engine.run import Run
from rarebench.methods.hybrid.ensemble import Ensemble
from rarebench.methods.hybrid.groups import groups_of
from rarebench.methods.hybrid.guides import mixed, tail_guide
from rarebench.methods.hybrid.pilot import Plan, plan_of
from rarebench.methods.outcome import Estimator, Outcome, Piloted
from rarebench.models.kinds import Function
from rarebench.models.switching import SwitchingDiffusion

VARIANTS = ("per_mode", "marginal", "aggregate")
MOST_MARGINAL_MODES = 64


def hybrid(
    model: SwitchingDiffusion,
    *,
    variant: str = "per_mode",
    groups: Sequence[Sequence[int]] | None = None,
    importance: Function | None = None,
    pilot: int | None = None,
) -> Estimator:
    """Rare switches are forced, and every mode keeps paths of its own."""
    checks.one_of("variant", variant, VARIANTS)
    if groups is not None and variant != "aggregate":
        raise ValueError(f'groups are for variant="aggregate", not for "{variant}"')
    if variant == "marginal" and model._modes > MOST_MARGINAL_MODES:
        raise ValueError(
            f'variant="marginal" computes every step in every mode, so it takes at most '
            f'{MOST_MARGINAL_MODES} of them, not {model._modes}: use "per_mode" or "aggregate"'
        )
    if pilot is not None:
        pilot = checks.whole("pilot", pilot, least=2)
        memory.require(2 * memory.of_particles(pilot, model), "the pilot", "lower pilot")
    scouts = Forced(model, importance)
    process = Marginal(model, importance) if variant == "marginal" else scouts
    group_of = groups_of(scouts, groups, together=variant == "aggregate")

    def tune(run: Run, n: int) -> Estimator:
        size = pilot or max(min(n // 4, 20_000), 1000, 150 * (int(group_of.max()) + 1))
        return partial(estimator, plan_of(run, scouts, group_of, size))

    def estimator(plan: Plan, run: Run, n: int) -> Outcome:
        if variant == "marginal":  # it weighs a copy of each particle in each mode
            bytes_each = 16 * process.width * model._modes
            memory.require(n * bytes_each, f"n = {n}", "lower n, and raise replicates in its place")
        run.expect(n * len(plan.clocks))

        ensemble = Ensemble(run, process, group_of, n)
        for clock, until in plan.intervals():
            if ensemble.is_spent(plan.log_floor):
                break
            cloud = ensemble.cloud()
            ensemble.select(
                cloud, mixed(cloud, tail_guide(cloud, plan.log_floor), plan(cloud, clock))
            )
            ensemble.advance(until, plan.forced)
        ensemble.finish()
        return ensemble.outcome(plan.stalled_at)

    return Piloted(tune)
