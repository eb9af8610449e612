# An alternative to the .venv that make creates. From the top of the checkout:
#   conda env create --file envs/environment.yaml
#   conda activate rarebench
#   pip install --no-deps --editable .
name: rarebench
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - cloudpickle>=3
  - jinja2
  - jsonschema
  - llvmlite
  - matplotlib-base
  - netcdf4
  - numba<0.69
  - numpy>=2
  - pandas
  - psutil
  - ruamel.yaml
  - scipy
  - seaborn
  - tabulate
  - threadpoolctl
  - tqdm
  - xarray
  # conda-forge does not have these.
  - pip:
      - snakemake>=9
      - snakemake-executor-plugin-slurm
