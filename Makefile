PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
ARGS ?=

.DEFAULT_GOAL := help
.PHONY: help install reproduce verify figure-data figure1 figure2 figure3 theory worst-case regret-curves long-term examples real-data successors readings consensus plot bench api test test-fast lint clean

help: ## List the targets. ARGS="..." passes overrides or options on
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  %-13s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.with-dev ## Set up everything for development; other targets install only what they need

# Each stamp stands for oadm with one extra of pyproject.toml, at the pinned versions.
PINS := requirements.txt
$(VENV)/.with-bench: PINS := requirements-bench.txt
$(VENV)/.with-bench: requirements-bench.txt
$(VENV)/.with-dev: INCLUDED := slurm data examples test lint
$(VENV)/.with-%: requirements.txt pyproject.toml | $(VENV)/bin/pip
	"$(BIN)/python" -m pip install --constraint $(PINS) --editable ".$(if $(filter base,$*),,[$*])"
	cd "$(VENV)" && touch $(addprefix .with-,base $* $(INCLUDED))

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' \
		|| { echo "oadm needs Python 3.11 to 3.14: run make PYTHON=python3.14"; exit 1; }
	$(PYTHON) -m venv "$(VENV)"

SWEEPS := $(VENV)/.with-$(if $(findstring launcher=s,$(ARGS)),slurm,base)

reproduce: $(SWEEPS) ## Figures 1-3 and their claims
	"$(BIN)/oadm" reproduce $(ARGS)

verify: $(VENV)/.with-base ## Run Figures 1-3 without the cache, and compare them with figures/data
	"$(BIN)/oadm" verify --rerun $(ARGS)

figure-data: $(VENV)/.with-base ## Run Figures 1-3 without the cache, and rewrite figures/data
	"$(BIN)/oadm" verify --rerun --update $(ARGS)

figure1: $(SWEEPS) ## Figure 1 alone: its sweep, then scripts/figure1.py
	"$(BIN)/oadm" run experiment=convergence $(ARGS)

figure2: $(SWEEPS) ## Figure 2 alone
	"$(BIN)/oadm" run experiment=sparsity $(ARGS)

figure3: $(SWEEPS) ## Figure 3 alone
	"$(BIN)/oadm" run experiment=total_variation $(ARGS)

theory: $(SWEEPS) ## Theorems 1-6 and the cost claims
	"$(BIN)/oadm" theory $(ARGS)

worst-case: $(VENV)/.with-examples $(SWEEPS) ## The worst case of Theorems 3-6 over all convex functions
	"$(BIN)/oadm" run experiment=worst_case $(ARGS)

regret-curves: $(SWEEPS) ## The regrets of OADM, FOBOS and RDA at every round
	"$(BIN)/oadm" run experiment=regret_curves $(ARGS)

long-term: $(SWEEPS) ## OADM against three rivals that also meet a constraint in the long run
	"$(BIN)/oadm" run experiment=long_term $(ARGS)

examples: $(VENV)/.with-examples $(SWEEPS) ## Group lasso, linear programs, robust PCA, a portfolio and denoising
	"$(BIN)/oadm" examples $(ARGS)

real-data: $(VENV)/.with-data $(SWEEPS) ## The methods side by side on three real tables
	"$(BIN)/oadm" run experiment=real_data $(ARGS)

successors: $(VENV)/.with-examples $(SWEEPS) ## OADM against four later methods, on graph-guided classifiers
	"$(BIN)/oadm" run experiment=successors $(ARGS)

readings: $(SWEEPS) ## The claims of section 7 under each open reading of the paper
	"$(BIN)/oadm" run experiment=readings $(ARGS)

consensus: $(SWEEPS) ## Consensus OADM over 1 to 64 shards
	"$(BIN)/oadm" run experiment=consensus $(ARGS)

plot: $(VENV)/.with-base ## Draw the figures again from results/
	"$(BIN)/oadm" plot $(ARGS)

# These peers need a C++ compiler, and prox_tv LAPACKE's headers. Without them, the other parts still run.
bench: $(VENV)/.with-bench ## Time oadm beside its peers; ARGS="--data FOLDER" on your LIBSVM files
	-"$(BIN)/python" -m pip install --quiet --constraint requirements-bench.txt prox_tv TVDCondat2013
	-"$(BIN)/python" -m pip install --quiet --constraint requirements-bench.txt --no-build-isolation cyl1tf
	"$(BIN)/oadm" bench $(ARGS)

api: $(VENV)/.with-test ## Write docs/api.md from the docstrings
	"$(BIN)/python" docs/make_api.py

test: $(VENV)/.with-test ## Run all the tests
	"$(BIN)/pytest" -n 2 $(ARGS)

test-fast: $(VENV)/.with-test ## Leave out the tests that start processes or are slow
	"$(BIN)/pytest" -n 2 -m "not processes and not slow" $(ARGS)

# mypy cannot follow the mapping of the other folders into the package, so it reads a copy.
lint: $(VENV)/.with-lint ## ruff on all code, and mypy on the source
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R oadm build/typed && cp -R conf experiments lasso scripts build/typed/oadm
	cd build/typed && "$(BIN)/mypy" --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p oadm

clean: ## Remove results/ and the figures of your own sweeps
	rm -rf results figures/custom build dist
