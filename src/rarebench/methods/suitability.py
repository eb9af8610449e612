"""Which method suits which model."""

from typing import TYPE_CHECKING

from rarebench.models.kinds import Chain, Model, Simulator
from rarebench.models.switching import SwitchingDiffusion

if TYPE_CHECKING:
    from rarebench.methods.users.method import Method

FOR_STEADY = ("auto", "crude", "restart")
FOR_PAYOFFS = ("auto", "crude", "ips", "importance_sampling", "sis", "hybrid")
STATIC_ONLY = ("subset", "cross_entropy")
FOR_STATIC = ("auto", "crude", "importance_sampling", *STATIC_ONLY)
TILTING = ("importance_sampling", "sis")


class Unsuitable(ValueError):
    """A method's refusal of a model, with the reason. A study skips such a pair."""


def objection(model: Model, method: "Method") -> str | None:
    """Why the method does not suit the model, or None if it does."""
    if model.monitor == "static":
        return None if method in FOR_STATIC else "it follows paths, and a static model has none"
    if method in STATIC_ONLY:
        return "it is for static models, and this one has paths"
    if method == "hybrid" and not isinstance(model, SwitchingDiffusion):
        return "it is for switching diffusions, and this model has no modes"
    if model.monitor == "steady" and method not in FOR_STEADY:
        return "it needs paths that end, and a steady model's do not"
    if not isinstance(method, str):
        return method.objection(model)
    if model.payoff is not None and method not in FOR_PAYOFFS:
        return "it estimates probabilities, and this model has a payoff"
    if method in TILTING and isinstance(model, Simulator):
        return "it tilts the noise, and a simulator draws its own"
    if method in TILTING and isinstance(model, Chain) and not model.normals + model.uniforms:
        return "it tilts the noise, and this chain has none"
    return None
