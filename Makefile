PYTHON ?= python3
HOURS ?= 50
BIN := .venv/bin

.PHONY: demo quick test test-windows lint bench soak

demo: .venv/installed
	$(BIN)/groundstation demo

quick: .venv/installed-dev
	$(BIN)/pytest -n auto --quick -q -rfE

test: .venv/installed-dev
	$(BIN)/pytest -n 3

test-windows: | $(BIN)/python
	PYTHON=$(abspath $(BIN))/python .ci/windows

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict groundstation firmware_sim

bench: .venv/installed-bench
	missed=0; for each in decoding growth packets sweeps text inspection live radio coverage combining; do $(BIN)/python -m benchmarks.$$each || missed=1; done; exit $$missed

soak: .venv/installed-bench
	for each in default lines packets; do $(BIN)/python -m benchmarks.soak --payload $$each --hours $(HOURS) || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@ .venv/installed
