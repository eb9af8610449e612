"""`auto`: the methods that it tries on each kind of model. contest.py chooses among them."""

from functools import partial
from typing import Any

from rarebench.engine.processes import is_exact_bridge
from rarebench.methods.auto import whole_paths
from rarebench.methods.auto.contest import Contest
from rarebench.methods.auto.series import Entrant
from rarebench.methods.crude import crude
from rarebench.methods.hybrid import hybrid
from rarebench.methods.i2s import i2s
from rarebench.methods.importance_sampling import importance_sampling
from rarebench.methods.ips import ips
from rarebench.methods.restart import restart
from rarebench.methods.sis import sis
from rarebench.methods.splitting import splitting
from rarebench.methods.static import importance_sampling as static_sampling
from rarebench.methods.static.cross_entropy import cross_entropy
from rarebench.methods.static.records import SAMPLES
from rarebench.methods.static.subset import subset
from rarebench.methods.suitability import objection
from rarebench.methods.weighted_ensemble import weighted_ensemble
from rarebench.models.kinds import Model
from rarebench.models.static import Static
from rarebench.models.switching import SwitchingDiffusion


def auto(model: Model) -> Contest:
    """The default: pilots choose a method, and another checks it."""
    entrants = [one for one in _entrants(model) if not objection(model, one.method)]
    if whole_paths.suits(model):
        entrants.append(Entrant.of(model, whole_paths.subset, price=4))
    return Contest(model, entrants, explains=True)


def _entrants(model: Model) -> list[Entrant]:
    entrant = partial(Entrant.of, model)
    if model.monitor == "steady":
        return [entrant(restart), entrant(crude, price=1)]
    if isinstance(model, SwitchingDiffusion):  # only these force the rare switches
        return [
            entrant(hybrid),
            entrant(importance_sampling, price=300, shifts=True),
            entrant(sis, price=600, shifts=True),
        ]
    # A tilt is tried as a rule, since it also meets the rare draws that splitting never does.
    price = 30 if is_exact_bridge(model) else 0
    is_timed = model.monitor == "final" or model.payoff is not None
    explores = 1 < model.dimension <= 10  # in one, a tilt tries both sides by itself
    return [
        entrant(splitting)
        if is_timed
        else entrant(i2s, potential="learned", resampling="systematic"),
        entrant(ips, price=0 if is_timed else 2 + price),
        entrant(importance_sampling, price=price, shifts=True),
        entrant(
            splitting,
            price=3 + price,
            explores=explores,
            importance="learned",
            resampling="systematic",
        ),
        entrant(sis, price=5 + price, shifts=True),
        entrant(weighted_ensemble, price=10 + price),
    ]


def static_auto(
    model: Static,
    *,
    levels: Any = "adaptive",
    success: float | str = 0.1,
    moves: int | None = None,
    samples: int = SAMPLES,
    max_calls: int | None = None,
    store: Any = None,
    trust_store: bool = False,
) -> Contest:
    """The default: subset, which with rtol checks a faster method."""
    entrant = partial(
        Entrant.of,
        model,
        samples=samples,
        max_calls=max_calls,
        store=store,
        trust_store=trust_store,
    )
    entrants = [
        entrant(subset, levels=levels, success=success, moves=moves),
        entrant(static_sampling.importance_sampling, price=2, shifts=True),
        entrant(cross_entropy, price=10, shifts=True),
    ]
    return Contest(model, entrants, explains=True)
