"""A study compares learned options with given ones."""

import numpy as np

from rarebench.study.aggregation import gather
from rarebench.study.batches import cut
from rarebench.study.costs import Costs
from rarebench.study.grid import Study
from rarebench.study.simulation import simulate
from rarebench.study.summary import summarize_study


def test_a_word_shares_an_axis_with_numbers_and_has_no_theory(tmp_path):
    content = {
        "name": "learned",
        "seed": 1,
        "seeds": 2,
        "n": 300,
        "models": [{"name": "brownian_bridge", "barrier": 1.5}],
        "methods": [{"name": "i2s", "alpha": [0.1, "learned"]}],
    }
    study = Study(content, tmp_path / "study.yaml")
    runs = gather(study, [simulate(study, batch) for batch in cut(study, 2).values()])
    given, learned = np.argsort(runs["alpha"].values == "learned")
    variances = summarize_study(study, runs)["variance_theory"].values
    assert variances[given] > 0
    assert np.isnan(variances[learned])
    assert runs["learned_alpha"][given].isnull().all()
    assert (runs["learned_alpha"][learned] >= 0).all()
    seconds = [Costs(study).seconds(cell) for cell in study.cells]
    assert seconds[learned] > 10 * seconds[given]
