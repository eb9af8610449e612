"""SplitMix64 (Steele, Lea and Flood, 2014): its draws are the hashes of a counter."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

GAMMA = np.uint64(0x9E3779B97F4A7C15)  # the counter's step


@register_jitable
def mix(z: Any) -> Any:
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)
