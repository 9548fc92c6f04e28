# Each target does its own set-up: it needs only Python 3.11 or newer.

PYTHON ?= python3
VENV ?= .venv
# Many tests wait on a broker or a browser, so this may exceed the number of cores.
JOBS ?= 4
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Compiling every module up front would take longer than the rest of the install.
INSTALL := $(PIP) --no-compile -c constraints.txt
# So each is compiled on first use, and must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test soak bench lint format lock

help:
	@echo "make demo     run a simulated storm over the demo network"
	@echo "make test     run the linters, the type checker and the tests"
	@echo "make soak     kill workers and brokers during a storm, and compare with a replay"
	@echo "make bench    measure speed and memory against peers"
	@echo "make lint     run the linters and the type checker"
	@echo "make format   format the code"
	@echo "make lock     pin the newest dependencies in constraints.txt"

demo: $(VENV)/.runtime
	@$(BIN)/gridrisk demo $(ARGS)

# The files start in the order that tests/conftest.py gives them.
test: lint
	$(BIN)/pytest --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder $(ARGS)

soak: $(VENV)/.dev
	@$(BIN)/python -m tests.soak $(ARGS)

bench: $(VENV)/.dev
	@$(BIN)/python -m benchmarks $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/mypy tests/release/typed_program.py
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

LOCK_FLAGS ?= --upgrade
lock: | $(BIN)/pip
	$(PIP) uv
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make lock" -o constraints.txt $(LOCK_FLAGS)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing gridrisk into $(VENV) ..." >&2
	@$(INSTALL) -e .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing gridrisk and its development tools into $(VENV) ..." >&2
	@$(INSTALL) -e ".[dev]"
	@touch $@ $(VENV)/.runtime

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11))" 2>/dev/null || { \
		echo "gridrisk needs Python 3.11 or newer, but $(PYTHON) gives: $$($(PYTHON) -V 2>&1)" >&2; \
		echo "Name a newer one: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 2; }
	@$(PYTHON) -m venv $(VENV)
