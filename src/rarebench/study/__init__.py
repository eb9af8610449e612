"""Studies: study file → cells → batches of runs → runs.nc → summary → figures and tables."""
