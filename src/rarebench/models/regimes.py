"""The catalogue's benchmark for switching models."""

from rarebench import checks
from rarebench.models.origin import catalogued
from rarebench.models.switching import SwitchingDiffusion

MEANS, SIGMAS = (0.0, 1.0, 3.0), (0.3, 0.4, 0.5)
RATES = ((0.0, 1e-4, 0.0), (1.0, 0.0, 1e-3), (0.0, 0.5, 0.0))


def switching_diffusion(threshold: float = 3.0) -> SwitchingDiffusion:
    """dX = (mean - X) dt + sigma dW reaches the threshold by t = 5.

    The mean and sigma rise with the mode, and a high threshold takes two rare switches.
    """
    model = SwitchingDiffusion(
        drift=lambda x, t, mode: (MEANS[mode] - x[0],),
        diffusion=lambda x, t, mode: (SIGMAS[mode],),
        rates=lambda x, t, mode: RATES[mode],
        start=(0.0,),
        dt=0.01,
        horizon=5.0,
        monitor="discrete",
        score=lambda x, t, mode: x[0],
        threshold=checks.number("threshold", threshold),
    )
    return catalogued(model, "switching_diffusion")
