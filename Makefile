PYTHON ?= python3
BIN = .venv/bin

.PHONY: study test test-slow test-openmodelica lint

study: .venv/.installed
	$(BIN)/ocp study district $(ARGS)

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal --ignore tests/openmodelica -m "not slow" $(ARGS)

test-slow: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

# Needs OpenModelica's omc on the PATH, and skips without it.
test-openmodelica: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile tests/openmodelica $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ocp
	$(BIN)/mypy benchmarks examples

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
