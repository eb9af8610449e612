import math
import platform
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import chain, diffusion

import rarebench as rb
from rarebench.cli import main
from rarebench.engine.bridge import BridgePassages, BridgeSteps
from rarebench.engine.compiled import Compiled
from rarebench.engine.compiler import fallback, kernel, writer
from rarebench.engine.forcing import Forced
from rarebench.engine.learned_tilt import LearnedTilt
from rarebench.engine.marginal import Marginal
from rarebench.engine.run import Run
from rarebench.engine.threads import Team
from rarebench.filtering.boosting import Boosted

HERE = Path(__file__).read_text().splitlines()


def heading(x):
    return math.atan2(x[0], 2.0)


def settles(x, t):
    y = x[0]
    while abs(y) > 1:
        y /= 2
    return (-y,)


def test_each_function_is_named_with_its_reason_and_its_line():
    model = diffusion(
        drift=settles,
        score=lambda x, t: heading(x) + math.erf(x[0]),
        stop=lambda x, t: stats.norm.ppf(0.5 + 0 * x[0]) > 1,
    )
    report = rb.vectorisation(model, importance=lambda x, t: math.exp(x[0]))
    found = report.functions
    assert {name: finding.runs for name, finding in found.items()} == {
        "drift": "lane by lane",
        "diffusion": "in SIMD",
        "score": "partly in SIMD",
        "stop": "not at all",
        "importance": "in SIMD",
    }
    for name, culprit in {"drift": "while abs", "score": "atan2", "stop": "norm.ppf"}.items():
        assert found[name].file == __file__ and culprit in HERE[found[name].line - 1]
        assert HERE[found[name].line - 1].strip() in str(report)
    assert "loops" in found["drift"].reason and "Numba" in found["stop"].reason
    assert re.search("atan2 .* erf", found["score"].reason)
    assert not report.complete and not report


def test_a_call_whose_result_is_not_used_is_no_obstacle():
    model = chain(step=lambda x, t, z, u: ((math.erf(x[0]), x[0] + z[0])[1],))
    assert rb.vectorisation(model).complete


def test_too_many_branches_are_put_at_the_first_line():
    def score(x, t):
        total = 0.0
        for k in range(12):
            if x[0] > k:
                total += k
        return total

    found = rb.vectorisation(chain(score=score)).functions["score"]
    assert found.runs == "lane by lane" and "paths" in found.reason
    assert "def score" in HERE[found.line - 1]


def test_models_that_are_not_compiled():
    simulator = rb.Simulator(
        start=lambda rng: 0, step=lambda s, rng: s + 1, score=float, threshold=3, horizon=5
    )
    found = rb.vectorisation(simulator).functions
    assert [*found] == ["start", "step", "score"]
    assert {finding.runs for finding in found.values()} == {"in Python"}
    static = rb.Static(inputs=[stats.norm()], score=lambda x: x[0], threshold=3)
    assert "vectorized=True would" in str(rb.vectorisation(static))
    assert "on arrays of points, as" in str(rb.vectorisation(rb.models.linear()))


def test_bad_input():
    with pytest.raises(TypeError, match="model must be"):
        rb.vectorisation(rb.models.double_well)
    with pytest.raises(TypeError, match="importance must"):
        rb.vectorisation(chain(), importance=lambda x: x[0])
    with pytest.raises(ValueError, match="no importance"):
        rb.vectorisation(rb.models.linear(), importance=lambda x, t: x[0])


def test_the_command(capsys):
    assert main(["inspect", "switching_diffusion", "--set", "threshold=4"]) == 0
    lines = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
    assert lines == [[name, "in SIMD"] for name in ("drift", "diffusion", "rates", "score")]
    assert main(["inspect", "no_such_model"]) == 2


def ring(d):
    return diffusion(
        drift=lambda x, t: [x[i - 1] - 2 * x[i] + x[(i + 1) % d] - x[i] ** 3 for i in range(d)],
        diffusion=lambda x, t: (1.0,) * d,
        start=(0.0,) * d,
        score=lambda x, t: sum(x) / math.sqrt(d),
    )


def processes():
    queue, modes = rb.models.tandem_queue(10), rb.models.switching_diffusion()
    bridge, well = rb.models.brownian_bridge(3), rb.models.double_well(0.5, monitor="continuous")
    kinds = {
        Compiled: [well, queue, modes, ring(100)],
        BridgePassages: [bridge],
        BridgeSteps: [bridge],
        LearnedTilt: [well, queue],
        Forced: [modes],
        Marginal: [modes],
        Boosted: [queue, well],
    }
    return [(kind, model) for kind, models in kinds.items() for model in models]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(("kind", "model"), processes())
def test_every_kind_of_kernel_is_made_of_vector_instructions(kind, model):
    assembly = kind(model).kernel.assembly()
    vector, scalar = (
        len(re.findall(rf"(mul|add|sub|div|sqrt)\d*{end}", assembly)) for end in ("pd", "sd")
    )
    assert scalar < vector / 10  # what all lanes share may be scalar
    assert "call" not in assembly


@pytest.mark.parametrize(("vector", "has_masks"), [(8, True), (4, False), (2, False)])
def test_the_code_for_other_processors_gives_the_same_paths(monkeypatch, vector, has_masks):
    """Those with AVX-512, AVX2 and NEON. LLVM fits any vectors to the processor that there is."""
    table = np.linspace(0.5, 1.5, 20)
    model = diffusion(
        drift=settles,
        diffusion=lambda x, t: (table[int(t * 5)] + math.erf(math.sin(x[0])) / 4,),
        stop=lambda x, t: x[0] < -1,
        monitor="continuous",
        threshold=1.5,
    )

    def paths():
        kernel._compile.cache_clear()
        process, run = Compiled(model), Run(1, 0, Team(1))
        particles = process.start(301, run.rng)
        run.advance(process, particles)
        return particles.table

    expected = paths()
    monkeypatch.setattr(writer, "VECTOR", vector)
    monkeypatch.setattr(writer, "HAS_MASKS", has_masks)
    for module in (writer, fallback):
        monkeypatch.setattr(module, "WIDTH", writer.MOST_PARTS * vector)
    try:
        np.testing.assert_array_equal(paths(), expected)
    finally:
        kernel._compile.cache_clear()
