# make          the paper's studies, into results/
# make NAME     the study config/NAME.yaml, such as potentials or methods, into results/NAME/
# make smoke    a reduced grid, into results/smoke/
# make bench    speed beside the peers, into results/bench/; BENCH="--help" shows how to choose parts
# make test     the tests
# make lint     the style and type checks

PYTHON ?= python3
CORES ?= all

# Relative paths only, so that the checkout's path may hold spaces.
RUN := .venv/bin/python -m
INSTALLED := .venv/.installed
# The workflow has a lock of its own, which a killed run does not leave behind.
SNAKEMAKE := $(RUN) snakemake --profile workflow/profiles/local --cores $(CORES) --nolock
STUDIES := $(filter-out config,$(patsubst config/%.yaml,%,$(wildcard config/*.yaml)))
PEERS := $(patsubst benchmarks/peers/%.txt,build/peers/%/.installed,$(wildcard benchmarks/peers/*.txt))

.PHONY: all bench test lint install $(STUDIES)

all: $(INSTALLED)
	$(SNAKEMAKE)

$(STUDIES): $(INSTALLED)
	$(SNAKEMAKE) --config study=config/$@.yaml

bench: $(INSTALLED) $(PEERS)
	.venv/bin/python benchmarks/bench.py $(BENCH)

# A peer that cannot be installed costs only its own rows.
build/peers/%/.installed: benchmarks/peers/%.txt | $(INSTALLED)
	$(RUN) venv --clear $(@D) && $(@D)/bin/python -m pip install --quiet --requirement $< && touch $@ \
		|| echo "The peer $* could not be installed, so its rows will be left out." >&2

test: $(INSTALLED)
	$(RUN) pytest --numprocesses auto --dist loadgroup

lint: $(INSTALLED)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/snakefmt --check Snakefile workflow

install: $(INSTALLED)

$(INSTALLED): pyproject.toml envs/constraints.txt
	@test -x .venv/bin/pip || "$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "rarebench needs Python 3.11 or later, but $(PYTHON) -V says: $$("$(PYTHON)" -V 2>&1)"; \
		echo "Name another, as in: make PYTHON=python3.12"; exit 1; } >&2
	test -x .venv/bin/pip || "$(PYTHON)" -m venv .venv
	$(RUN) pip install --quiet --constraint envs/constraints.txt --editable ".[dev]"
	$(RUN) compileall -q src
	touch $@
