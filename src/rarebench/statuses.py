"""The words that say why an interval is not to be trusted, each with what to do about it."""

ADVICE = {
    "extinct": "no path reached the threshold: raise n, or use a method that splits paths",
    "few_ancestors": "too few paths carry the estimate to trust its interval: raise n",
    "uneven_weights": "a few weights carry the estimate, so it is likely too low: raise n, or "
    "flatten the potential",
    "islands_disagree": "a few starting paths outweigh all the others, as when the score misleads, "
    "so the estimate is likely too low: raise n, give an importance function, or use sis",
    "exploded": "the trials multiplied past max_growth, and were stopped: lower factor, or "
    "raise pilot",
    "unsettled": "the model has a slow regime that the warm-up missed: raise warmup",
    "missed_ways": "the event has ways that the run did not follow, so the estimate is likely too "
    "low: use splitting or ips; if static, compare subset and cross_entropy at a larger n",
    "unvisited_modes": "rare modes were never visited, so the estimate may be far too low: use "
    "hybrid, and keep them apart from likelier modes in any groups",
    "few_hits": "too few failures carry the estimate: raise n and pilot, or use subset",
    "plateau": "the score was flat, and the search beyond may have missed much: raise n",
    "out_of_calls": "max_calls ran out before the threshold was reached: raise max_calls",
    "out_of_budget": "the budget ended before the interval was sound and within rtol: raise "
    "max_cost or max_seconds, or rtol",
    "unchecked": "no method that leaves the dynamics alone could confirm the learned tilt, so it "
    "may lack a way to the event: raise any budget, or run splitting with an importance function",
    "no_interval": "the method gives none from one run: raise replicates",
    "few_runs": "too few runs carry the mean to trust its interval: raise n or replicates",
}
UNKNOWN = "the method gave this status, which says that its interval is not to be trusted"


def advice(status: str) -> str:
    """One sentence on the status, or none if it is "ok"."""
    return "" if status == "ok" else ADVICE.get(status, UNKNOWN)
