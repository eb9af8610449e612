"""What the paper prints, to be shown beside what is measured here."""

import pandas as pd

CREDIT = "The paper's figures are from Jacquemart-Tomi, Morio and Le Gland (2013)."
ALPHA = 0.05

TABLE_1 = pd.DataFrame(
    [
        (4.0, "i2s", 5000, 0.36),
        (4.0, "splitting", 5000, 0.61),
        (4.0, "splitting", 7500, 0.49),
        (4.0, "splitting", 10000, 0.47),
        (4.0, "splitting", 12500, 0.35),
    ],
    columns=["barrier", "method", "n", "paper_rstd"],
)

# The paper writes an rSTD of 0.10 as "± 0.10%".
TABLE_2 = pd.DataFrame(
    [
        (2.0, "splitting", 2.93e-4, 0.10, 0.089),
        (2.8, "splitting", 1.27e-7, 0.20, 0.11),
        (3.4, "splitting", 6.72e-11, 0.37, 0.12),
        (4.0, "splitting", 8.64e-15, 0.62, 0.13),
        (2.0, "i2s", 3.00e-4, 0.092, 0.089),
        (2.8, "i2s", 1.25e-7, 0.17, 0.11),
        (3.4, "i2s", 6.94e-11, 0.24, 0.12),
        (4.0, "i2s", 9.90e-15, 0.36, 0.13),
    ],
    columns=["barrier", "method", "paper_mean", "paper_rstd", "paper_rstd_ideal"],
)


def beside(table: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """Adds the printed columns to the rows whose settings the paper has."""
    keys = [name for name in printed if not name.startswith("paper_")]
    settings = table[keys].astype({"barrier": float})
    found = settings.join(printed.set_index(keys), on=keys).drop(columns=keys)
    return table.assign(**found[(table.method != "i2s") | (table.alpha == ALPHA)])
