PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(sort $(shell find api synthesis calibration drivers controller -type f -not -path '*/__pycache__/*'))
# A strict editable install links each file, so it is redone when the list of files changes.
INSTALLED := .venv/installed-$(firstword $(shell echo $(SOURCES) | cksum))
# Many tests wait for other processes, so one worker more than the cores keeps them busy.
WORKERS ?= $(shell $(BIN)/python -c 'import os; print(len(os.sched_getaffinity(0)) + 1)')

.PHONY: demo docs test lint install clean

demo: $(INSTALLED)
	$(BIN)/beamctl demo

docs: .venv/docs
	$(BIN)/python -m docs.generator
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open site/index.html in a browser."

test: lint
	$(BIN)/pytest -n $(WORKERS) --dist worksteal

lint: $(INSTALLED) .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

clean:
	rm -rf .venv build site *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	    echo "beamctl needs Python 3.11 or later, which $(PYTHON) is not." \
	        "Name another, as in: make PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { \
	    echo "$(PYTHON) cannot make a virtual environment, since it has no ensurepip." \
	        "Install the Debian package python3-venv." >&2; exit 1; }
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e . --config-settings editable_mode=strict
	$(BIN)/python -m compileall -q build
	@rm -f .venv/installed-* && touch $@

.venv/dev: pyproject.toml constraints.txt | $(INSTALLED)
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]' --config-settings editable_mode=strict
	$(BIN)/python -m compileall -q build
	@touch $@

.venv/docs: pyproject.toml constraints.txt $(INSTALLED)
	$(BIN)/pip install --quiet -c constraints.txt -e '.[docs]' --config-settings editable_mode=strict
	$(BIN)/python -m compileall -q build
	@touch $@
