"""Which method suits which model."""

from rarebench.models.kinds import Model

FOR_STEADY = ("auto", "crude", "restart")
FOR_PAYOFFS = ("auto", "crude", "ips")


class Unsuitable(ValueError):
    pass


def objection(model: Model, method: str) -> str | None:
    """Why the method does not suit the model, or None if it does."""
    if model.monitor == "steady" and method not in FOR_STEADY:
        return "it needs paths that end, and a steady model's do not"
    if model.payoff is not None and method not in FOR_PAYOFFS:
        return "it estimates probabilities, and this model has a payoff"
    return None
