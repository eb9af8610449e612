"""However particles are fed through the lanes, each has the path of its key."""

import math
import re
from unittest import mock

import numpy as np
import pytest
from support import chain, diffusion

import rarebench as rb
from rarebench.engine import audit
from rarebench.engine.processes import fastest_process
from rarebench.engine.run import Run
from rarebench.engine.threads import Team

MODELS = {
    "narrow": chain(threshold=2.5),
    "crossing": diffusion(monitor="continuous", threshold=0.5, dt=0.01),
    "wide": chain(
        step=lambda x, t, z, u: [a + b * u[0] for a, b in zip(x, z, strict=True)],
        normals=40,
        uniforms=1,
        start=(0,) * 40,
    ),
    "passages": rb.models.brownian_bridge(1),
}


@pytest.mark.parametrize("until", [1, 3, 9, math.inf])
@pytest.mark.parametrize("name", MODELS)
def test_a_path_does_not_depend_on_its_company(name, until):
    process, n = fastest_process(MODELS[name]), 333
    together, apart, alone = (Run(1, 0, Team(1)) for _ in range(3))
    start, keys = process.start(n, together.rng), together.new_keys(n)
    by_blocks, by_lanes, one_by_one = start.copy(), start.copy(), start.copy()
    together.advance(process, by_blocks, 0.9, until=until, keys=keys)
    apart.advance(process, by_lanes, np.full(n, 0.9), until=until, keys=keys)
    for i in range(n):
        alone.advance(process, one_by_one[i : i + 1], 0.9, until=until, keys=keys[i : i + 1])
    np.testing.assert_array_equal(by_blocks.table, by_lanes.table)
    np.testing.assert_array_equal(by_blocks.table, one_by_one.table)
    assert together.cost == apart.cost == alone.cost == np.maximum(by_blocks.clock, 1).sum()


@pytest.mark.parametrize("stride", [1, 100])
def test_a_fault_is_shown_at_the_state_before_it(stride):
    """Too rare for the rehearsal to meet."""
    model = chain(
        step=lambda x, t, z, u: (x[0] + z[0] + 0 * math.sqrt(12 - x[0]),), horizon=12, threshold=99
    )
    process, run = fastest_process(model), Run(1, 0, Team(1))
    particles = process.start(100_000, run.rng)
    with pytest.raises(ValueError, match="math domain error") as error:
        for until in range(stride, 101, stride):
            run.advance(process, particles, until=until)
    assert 12 < float(re.match(r"step\(\(([\d.]+)", str(error.value))[1]) < 17


def test_a_model_is_rehearsed_again_only_once_it_has_changed():
    limit = [1e9]
    model = chain(step=lambda x, t, z, u: (x[0] + z[0] + 0 * math.sqrt(limit[0] - x[0]),))
    with mock.patch.object(audit, "_rehearse", wraps=audit._rehearse) as rehearsal:
        for _ in range(2):
            fastest_process(model)
        assert rehearsal.call_count == 1
    limit[0] = -1
    for _ in range(2):
        with pytest.raises(ValueError, match="math domain error"):
            fastest_process(model)
