"""The shipped study of optimal potentials, at a smaller size."""

import math
from pathlib import Path

import numpy as np
import pytest

from rarebench.study.aggregation import gather
from rarebench.study.batches import cut
from rarebench.study.document import read_document
from rarebench.study.grid import Study
from rarebench.study.paper import potentials
from rarebench.study.presentation import cell_table
from rarebench.study.simulation import simulate
from rarebench.study.summary import summarize_study

FILE = Path(__file__).parents[2] / "config" / "potentials.yaml"


def test_every_row_of_the_paper_stands_beside_its_own_cell():
    content = read_document(FILE).content
    grids = [grid | {"n": 1000} for grid in content["grids"][:3]]
    study = Study(content | {"seeds": 20, "grids": grids}, FILE)
    runs = gather(study, [simulate(study, batch) for batch in cut(study, 20).values()])
    table = cell_table(summarize_study(study, runs), runs.log_estimate.values)
    table2, table3, table4, _ = (made.rows for made in potentials.tables(study, table))

    assert (len(table2), len(table3), len(table4)) == (8, 4, 3)
    for rows in (table2, table3, table4):
        np.testing.assert_allclose(rows.paper_mean, rows.exact, rtol=0.025)
        assert (abs(rows["mean"] - rows.exact) < 4 * np.sqrt(rows.sigma2_theory / 20_000)).all()
    # The paper's equation 30. Its first row is a misprint.
    np.testing.assert_allclose(table2.sigma2_theory, 10 * np.expm1(table2.b**2) * table2.exact**2)
    np.testing.assert_allclose(table2.paper_sigma2_theory[1:], table2.sigma2_theory[1:], rtol=0.04)
    np.testing.assert_allclose(table4.sigma2_theory, [2.4249e-10, 1.3419e-10, 1.2756e-10], 1e-3)
    estimates = runs.estimate.values[-1]
    assert table4.sigma2[2] / estimates.var(ddof=1) == pytest.approx(1000)
    assert table4.mean_error[2] / estimates.std(ddof=1) == pytest.approx(1 / math.sqrt(20))
