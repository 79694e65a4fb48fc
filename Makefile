PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
export BENTOML_DO_NOT_TRACK := True
export ORT_DISABLE_TELEMETRY := 1
# The tests start hundreds of processes, each of which would compile its sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: serve quick test lint bench gpu-check dev

serve: .venv/serving
	$(BIN)/surrogate serve $(ARGS)

quick: dev
	$(PYTEST) -m quick $(ARGS)

test: dev
	$(PYTEST) $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: .venv/benchmarks
	$(BIN)/python -m benchmarks.speed $(ARGS)

# It installs nothing, and takes $(PYTHON) where there is no .venv.
gpu-check:
	$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) -m benchmarks.gpu $(ARGS)

dev: .venv/development

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: set PYTHON=")'
	@echo "Creating the environment .venv"
	@$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv

.venv/serving: pyproject.toml | $(BIN)/python
	@echo "Installing ks-surrogate and its dependencies into .venv. This happens once, and takes a minute or two."
	$(BIN)/python -m pip install --editable .
	@touch $@

.venv/development: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing PyTorch and the tools for development into .venv. This takes a few minutes."
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[train,dask,tables,dev]'
	@touch $@ .venv/serving

.venv/benchmarks: .venv/development
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[bench]'
	@touch $@
