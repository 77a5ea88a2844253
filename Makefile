PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
ON_PATH := PATH="$(abspath $(BIN)):$$PATH"

.PHONY: demo test serve stubs lint format lock install-check image-check typescript-check breaking checks

demo: $(VENV)/.test
	@$(BIN)/headrace demo --report demo-report.html

test: $(VENV)/.test
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

serve: $(VENV)/.test
	$(BIN)/headrace serve $(ARGS)

stubs: $(VENV)/.dev
	$(BIN)/python scripts/stubs.py

lint: $(VENV)/.dev
	$(BIN)/buf lint proto
	$(BIN)/python scripts/stubs.py --check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/hadolint Dockerfile
	$(ON_PATH) scripts/check-deploy.sh

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

lock: $(VENV)/.dev
	$(BIN)/uv pip compile pyproject.toml --quiet --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --output-file constraints.txt $(ARGS)

install-check: $(VENV)/.dev
	UV=$(abspath $(BIN)/uv) PYTHON=$(abspath $(BIN)/python) scripts/check-install.sh

image-check: $(VENV)/.dev
	$(BIN)/python scripts/check_image.py

typescript-check: $(VENV)/.dev
	$(ON_PATH) scripts/check-typescript.sh

breaking: $(VENV)/.dev
	$(ON_PATH) $(BIN)/pytest --quiet -rfEs -o verbosity_assertions=2 tests/released $(addprefix --against=,$(AGAINST)) $(ARGS)

checks: lint install-check image-check typescript-check breaking

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Headrace needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable '.[dev]'
	@touch $(VENV)/.test $@
