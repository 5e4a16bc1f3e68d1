PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs validate benchmark

demo: $(VENV)/installed
	$(BIN)/vms solve applications/cubesat/january_2028.toml --out out/demo

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "The manual is at build/docs/index.html"

validate: $(VENV)/installed-test
	$(BIN)/python -m pytest -m slow
	for script in validation/*.py; do $(BIN)/python -m validation.$$(basename $$script .py) || exit 1; done

benchmark: $(VENV)/installed-benchmark $(VENV)/asset/installed
	$(BIN)/python -m benchmarks.peers --asset-python $(VENV)/asset/bin/python
	for script in benchmarks/*.py; do $(BIN)/python -m benchmarks.$$(basename $$script .py) || exit 1; done

$(VENV)/installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[$*]"
	touch $@

# ASSET pins its own NumPy.
$(VENV)/asset/installed:
	$(PYTHON) -m venv $(VENV)/asset
	$(VENV)/asset/bin/python -m pip install --quiet asset-asrl
	touch $@
