"""What a study must hold for the exhibits that it names. Planning imports no plotting library."""

from rarebench.study.grid import Study

POTENTIALS_MODELS = ("exponential_walk", "gaussian_walk", "brownian_bridge")
SWITCHING = "switching_diffusion"
# The parameter against which each model's risk is drawn.
AIRCRAFT_AXES = {
    "parallel_routes": "spacing",
    "hybrid_routes": "spacing",
    "crossing_routes": "miss",
    "crossing_streams": "miss",
    SWITCHING: "threshold",
}


def unmet_need(study: Study) -> str | None:
    models, methods = ({choice.name for choice in c} for c in (study.models, study.methods))
    full = len(study.models) * len(study.methods) * len({cell.n for cell in study.cells})
    if set(study.paper) - {"potentials", "aircraft", "coverage"} and (
        (models, methods) != ({"brownian_bridge"}, {"splitting", "i2s"}) or len(study.cells) < full
    ):
        need = "the model brownian_bridge, the methods splitting and i2s, and no others"
        return f"needs {need}, in one grid"
    if "potentials" in study.paper and (methods != {"ips"} or not models <= set(POTENTIALS_MODELS)):
        return f"needs the method ips alone, on models among {', '.join(POTENTIALS_MODELS)}"
    if "aircraft" in study.paper and not models & set(AIRCRAFT_AXES):
        return f"needs a model among {', '.join(AIRCRAFT_AXES)}"
    return None
