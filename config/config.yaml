# The studies that `make` and a plain `snakemake` run, relative to this folder.
studies:
  - i2s-table2.yaml
  - i2s-variance.yaml
  - i2s-table1.yaml
  - i2s-figure1.yaml
  - i2s-figure2.yaml
  - i2s-adaptive.yaml

# Runs are batched into jobs of about this length. It changes no estimate.
job_seconds: 20
