"""The model of study.yaml. Put your own in its place: plain Python on floats is compiled."""

import rarebench as rb

OUTFLOW = 1.0


def reservoir(height, sigma=1.0):
    """A level that drains back to 0 under random inflow. Does it reach `height` before t = 2?"""
    return rb.Diffusion(
        drift=lambda x, t: (-OUTFLOW * x[0],),
        diffusion=lambda x, t: (sigma,),
        start=(0.0,),
        dt=0.01,
        horizon=2.0,
        monitor="discrete",
        score=lambda x, t: x[0],
        threshold=height,
    )
