"""The map from standard normals to the user's laws."""

import mpmath
import numpy as np
import pytest
from scipy import stats
from static_support import static, tail
from support import assert_unbiased

import rarebench as rb

DEPTHS = np.array([0.5, 4.9, 5.1, 8.5, 12])


def mapped(law, z):
    return static([law])._space(np.array(z, float)[:, None])[:, 0]


class Logistic(stats.rv_continuous):
    """A user's law, of which SciPy knows the upper tail only as 1 − cdf."""

    def _pdf(self, x):
        return stats.logistic._pdf(x)

    def _cdf(self, x):
        return stats.logistic._cdf(x)


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(3, scale=2),
        stats.lognorm(0.5, scale=7),
        stats.expon(scale=3),
        stats.weibull_min(c=1.7, scale=2),
        stats.gumbel_r(1, 2),
        stats.gamma(2.5, 0, 3),
        stats.t(4),
    ],
    ids=lambda law: law.dist.name,
)
def test_both_tails_hold_past_eight_sigma(law):
    np.testing.assert_allclose(law.sf(mapped(law, DEPTHS)), tail(DEPTHS), rtol=1e-6)
    np.testing.assert_allclose(law.cdf(mapped(law, -DEPTHS)), tail(DEPTHS), rtol=1e-6)


def test_tails_that_scipy_cannot_invert_come_from_the_density():
    x = mapped(Logistic()(), DEPTHS)
    np.testing.assert_allclose(stats.logistic.sf(x), tail(DEPTHS), rtol=1e-5)
    x = mapped(stats.f(4, 9), DEPTHS)
    np.testing.assert_allclose(stats.f.sf(x, 4, 9), tail(DEPTHS), rtol=1e-5)
    gap = 1 - mapped(stats.triang(0.5), DEPTHS[:4])
    np.testing.assert_allclose(2 * gap**2, tail(DEPTHS[:4]), rtol=1e-5)


@pytest.mark.parametrize(
    ("law", "beyond"),
    [
        (stats.poisson(3), stats.poisson(3).sf),
        (stats.binom(400, 0.3, loc=5), stats.binom(400, 0.3, loc=5).sf),
        (stats.geom(1e-7), stats.geom(1e-7).sf),
        (stats.Binomial(n=400, p=0.3), stats.binom(400, 0.3).sf),
        (stats.zipf(4), lambda k: float(mpmath.zeta(4, k + 1) / mpmath.zeta(4))),
    ],
)
def test_discrete_tails(law, beyond):
    for k, q in zip(mapped(law, DEPTHS), tail(DEPTHS), strict=True):
        assert beyond(k) <= q < beyond(k - 1)


def test_the_lower_tail_of_a_discrete_law_and_a_table_of_values():
    law = stats.poisson(500)
    k = mapped(law, -DEPTHS)
    assert (law.cdf(k - 1) < tail(DEPTHS)).all() and (tail(DEPTHS) <= law.cdf(k)).all()
    table = stats.rv_discrete(values=([0.5, 2, 7], [0.5, 0.5, 1e-18]))
    assert mapped(table, [-9, -0.1, 0.1, 8.7, 8.8]).tolist() == [0.5, 0.5, 2, 2, 7]


def test_new_style_laws():
    np.testing.assert_allclose(mapped(stats.Normal(mu=1, sigma=2), [-9, 1, 9]), [-17, 3, 19])


def test_inputs_of_one_family_keep_their_own_parameters():
    laws = [stats.gamma(2), stats.norm(5), stats.gamma(3), stats.gamma(2, scale=4), stats.norm]
    x = static(laws)._space(np.ones((1, 5)))[0]
    np.testing.assert_allclose(x, [law.isf(tail(1)) for law in laws])


def test_a_gaussian_copula():
    model = static(
        [stats.lognorm(1), stats.norm(0, 2)],
        lambda x: np.log(x[:, 0]) + x[:, 1],
        threshold=12,
        correlation=[[1, 0.6], [0.6, 1]],
    )
    runs = rb.estimate(model, n=4000, replicates=40, seed=1, threads=1)
    assert_unbiased(runs, tail(12 / np.sqrt(1 + 4 + 2 * 0.6 * 2)), precision=0.04)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": []}, "inputs is empty"),
        ({"inputs": stats.norm()}, "list of laws"),
        ({"inputs": [stats.gamma]}, r"inputs\[0\] must be a frozen"),
        ({"inputs": [stats.norm(), 3.0]}, r"inputs\[1\] must be a frozen"),
        ({"inputs": [stats.multivariate_normal([0, 0])]}, "correlation"),
        ({"inputs": [stats.norm(0, -1)]}, "does not allow"),
        ({"inputs": [stats.norm([0, 1])]}, "one law per input"),
        ({"correlation": np.eye(3)}, "2 × 2"),
        ({"correlation": [[2, 0], [0, 2]]}, "ones on its diagonal"),
        ({"correlation": [[1, 1.2], [1.2, 1]]}, "positive definite"),
        ({"score": lambda x, t: 0}, r"arguments \(x\)"),
        ({"score": "./solver"}, "Program"),
        ({"threshold": np.nan}, "finite"),
        ({"on_error": "fail"}, "did you mean 'failed'"),
        ({"vectorized": "no"}, "True or False"),
    ],
)
def test_bad_models(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        static(**changes)
