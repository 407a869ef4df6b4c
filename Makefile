# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow test-all lint install

demo: install
	"$(BIN)/emuopt" run config/config.yaml --cores 2

test: install
	"$(BIN)/pytest" -n 2 --dist load --maxschedchunk 1 -m "not slow"

test-slow: install
	"$(BIN)/pytest" -n 2 --dist worksteal -m slow

test-all: install
	"$(BIN)/pytest" -n 2 --dist worksteal

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	"$(BIN)/pip" install --quiet --editable ".[dev]"
	touch $@
