PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: demo test lint bench reference lock

demo: .venv/.runtime
	$(BIN)/testbed demo

test: .venv/.dev
	sh scripts/vendor-libraries.sh $(BIN)/python
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.runtime
	$(BIN)/python -m benchmarks $(ARGS)

reference: .venv/.runtime
	$(BIN)/python scripts/reference.py >docs/reference.md

# Needs uv. numpy stays below 2 wherever a distribution's UHD binding was built for numpy 1.
lock:
	echo 'numpy<2; python_version < "3.13"' | uv pip compile pyproject.toml --extra dev \
		--constraint - --universal --python-version 3.11 --no-header --no-annotate --quiet \
		--output-file requirements.lock

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

.venv/.dev: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/.runtime
