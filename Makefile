# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow test-all test-lowest lint install

demo: install
	"$(BIN)/emuopt" run config/config.yaml --cores 2

test: install
	"$(BIN)/pytest" -n 2 --dist load --maxschedchunk 1 -m "not slow"

test-slow: install
	"$(BIN)/pytest" -n 2 --dist worksteal -m slow

test-all: install
	"$(BIN)/pytest" -n 2 --dist worksteal

# pip cannot choose the lowest versions, and uv can.
test-lowest: install
	"$(BIN)/pip" install --quiet uv
	"$(BIN)/uv" venv --quiet --clear --python "$(BIN)/python" .venv/lowest
	"$(BIN)/uv" pip install --quiet --python .venv/lowest --resolution lowest-direct --editable .
	"$(BIN)/uv" pip install --quiet --python .venv/lowest hypothesis pytest
	PATH="$(CURDIR)/.venv/lowest/bin:$$PATH" .venv/lowest/bin/pytest tests/measurements \
		tests/pipeline/test_demo.py tests/pipeline/test_gauges.py

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	"$(BIN)/pip" install --quiet --editable ".[dev]"
	touch $@
