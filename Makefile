PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
OLDEST_VENV ?= .venv-oldest
# A process for each core, up to four, since each holds its own torch and kernels. The tests of threading set
# their own number of threads. A file stays in one process, so that its fixtures are built once.
WORKERS ?= logical
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
PARALLEL := --numprocesses $(WORKERS) --maxprocesses 4 --dist loadfile

.PHONY: demo docs test test-slow test-oldest test-wfdb install lint

demo: $(INSTALLED)
	$(BIN)/wetcow compare

# The reference's signatures are laid out by ruff, which has to be on the PATH.
docs: $(INSTALLED)
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

test: lint docs
	$(ONE_THREAD) $(BIN)/pytest $(PARALLEL) -m "not slow" $(PYTEST_ARGS)

test-slow: $(INSTALLED)
	$(ONE_THREAD) $(BIN)/pytest $(PARALLEL) -m slow $(PYTEST_ARGS)

test-oldest: $(OLDEST_VENV)/.installed-oldest
	$(ONE_THREAD) $(OLDEST_VENV)/bin/pytest $(PARALLEL) $(PYTEST_ARGS)

# pip goes back to an old wfdb if a new one's download client is not to be had. Reading needs no such client.
test-wfdb: $(INSTALLED)
	$(BIN)/pip install --quiet --no-deps --upgrade --target $(VENV)/newest-wfdb "wfdb<7"
	PYTHONPATH="$(abspath $(VENV))/newest-wfdb" $(ONE_THREAD) $(BIN)/pytest --quiet tests/files -k wfdb

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --editable ".[dev]"
	touch $@

# Prints name==version for each name>=version in pyproject.toml, and fails on a requirement without one.
define LOWER_BOUNDS
import re, sys, tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["dev"]:
    bound = re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement)
    print("==".join(bound.groups()) if bound else sys.exit(f"{requirement} needs a lower bound."))
endef
export LOWER_BOUNDS

$(OLDEST_VENV)/.installed-oldest: pyproject.toml
	test -x $(OLDEST_VENV)/bin/pip || $(PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/python -c "$$LOWER_BOUNDS" > $(OLDEST_VENV)/lower-bounds.txt
	$(OLDEST_VENV)/bin/pip install --constraint $(OLDEST_VENV)/lower-bounds.txt --editable ".[dev]"
	touch $@
