# make demo and make test work on a new Debian machine: each first installs what it lacks.
#
#   DATA=folder   real data sets for the checks that use them (default ../shared/data, if there)
#   ARGS=...      more arguments for the target's command
#   PYTHON=...    the interpreter that builds .venv

export VENV ?= .venv
DATA ?= $(wildcard ../shared/data)
BIN := $(VENV)/bin
# Joined by "=", or pytest would take the folder for a test path and miss tests/conftest.py.
DATA_OPTION := $(if $(DATA),--data="$(DATA)")
# Two tests run at once, so threads in numpy or in plain R would only take turns.
PYTEST := OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest -n 2 --dist loadfile $(DATA_OPTION)
AGAINST_R := parity engines fitting records released rscript spec

.PHONY: setup setup-dev demo test lint docs parity validate bench test-matrix
.NOTPARALLEL:

setup:
	@bash scripts/setup.sh

setup-dev:
	@bash scripts/setup.sh --dev

demo: setup
	"$(BIN)/pyglmmtmb" demo --out out/demo $(ARGS)

test: setup-dev
	$(PYTEST) $(ARGS)

lint: setup-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache
	Rscript scripts/lint.R

docs: setup-dev
	"$(BIN)/python" -m mkdocs build $(ARGS)

parity: setup-dev
	$(PYTEST) $(addprefix tests/,$(AGAINST_R)) -m "slow or not slow" $(ARGS)

validate: setup-dev
	"$(BIN)/python" -m validation $(DATA_OPTION) $(ARGS)

bench: setup-dev
	"$(BIN)/python" -m benchmarks $(DATA_OPTION) $(ARGS)

test-matrix:
	DATA="$(DATA)" bash scripts/test-matrix.sh $(ARGS)
