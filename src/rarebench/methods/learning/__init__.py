"""Parameters that a pilot learns. They are frozen before the run, which is therefore unbiased."""
