PYTHON ?= python3
BIN := .venv/bin
export BENTOML_DO_NOT_TRACK := True
export ORT_DISABLE_TELEMETRY := 1

.PHONY: serve test lint bench dev

serve: .venv/serving
	$(BIN)/surrogate serve $(ARGS)

test: dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/benchmarks
	$(BIN)/python -m benchmarks.speed $(ARGS)

dev: .venv/development

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: set PYTHON=")'
	@echo "Creating the environment .venv"
	@$(PYTHON) -m venv .venv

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
