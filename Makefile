PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
ARGS ?=

.DEFAULT_GOAL := help
.PHONY: help install reproduce theory examples real-data consensus plot bench test lint clean

help: ## List the targets. ARGS="..." passes overrides or options on
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-10s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.installed ## Set up the virtual environment; every other target does this by itself

$(VENV)/.installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' \
		|| { echo "oadm needs Python 3.11 to 3.13: run make PYTHON=python3.13"; exit 1; }
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install -r requirements.txt
	"$(BIN)/python" -m pip install --quiet --no-deps --editable .
	touch "$@"

$(VENV)/.peers: requirements-bench.txt $(VENV)/.installed
	"$(BIN)/python" -m pip install -r requirements-bench.txt
	touch "$@"

reproduce: install ## Figures 1-3 and their claims
	"$(BIN)/oadm" reproduce $(ARGS)

theory: install ## Theorems 1-6 and the cost claims
	"$(BIN)/oadm" theory $(ARGS)

examples: install ## Group lasso, linear programs, robust PCA and a portfolio
	"$(BIN)/oadm" examples $(ARGS)

real-data: install ## The methods side by side on three real tables
	"$(BIN)/oadm" run experiment=real_data $(ARGS)

consensus: install ## Consensus OADM over 1 to 64 shards
	"$(BIN)/oadm" run experiment=consensus $(ARGS)

plot: install ## Draw the figures again from results/
	"$(BIN)/oadm" plot $(ARGS)

bench: $(VENV)/.peers ## Time oadm beside its peers
	"$(BIN)/oadm" bench $(ARGS)

test: install ## Run the tests
	"$(BIN)/pytest" -n 2 $(ARGS)

# mypy cannot follow the mapping of conf/, experiments/ and scripts/ into the package, so it reads a copy.
lint: install ## ruff on all code, and mypy on the source
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R oadm build/typed && cp -R conf experiments scripts build/typed/oadm
	cd build/typed && "$(BIN)/mypy" --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p oadm

clean: ## Remove results/ and the figures of your own sweeps
	rm -rf results figures/custom build dist
