# Each target does its own set-up in .venv. Needs Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
LAYERS := agents broker central estimation grid readers scenarios stability

.PHONY: demo test lint docs benchmark

demo: .venv/installed-base .venv/compiled
	$(BIN)/voltswarm run regulated-day

test: .venv/installed-test .venv/compiled
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/installed-lint .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/python docs/site/build.py
	@echo "To read it with search: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site"

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

demo test lint docs benchmark: build/typecheck/voltswarm

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# Type checkers and editors cannot follow one package over nine folders, so they read it through links.
build/typecheck/voltswarm: app Makefile
	@rm -rf $@ && mkdir -p $@
	@for path in app/* $(LAYERS); do ln -s ../../../$$path $@/; done

# Only a head start: code that is missing or out of date is compiled when it is first used.
.venv/compiled: | .venv/installed-base
	$(BIN)/python -m voltswarm.preparation
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@
