# Each command makes a virtual environment on first use. Choose its Python with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
export JAX_COMPILATION_CACHE_DIR ?= $(abspath $(VENV))/jax-cache

.PHONY: demo test test-all docs serve benchmarks

demo: $(VENV)/has-package
	$(VENV)/bin/python docs/demo.py

PYTEST = $(VENV)/bin/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile \
	--no-loadscope-reorder

test: $(VENV)/has-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: $(VENV)/has-test
	$(PYTEST) $(ARGS)

docs: $(VENV)/has-docs
	$(VENV)/bin/mkdocs build

serve: $(VENV)/has-docs
	$(VENV)/bin/mkdocs serve

benchmarks: $(VENV)/has-benchmarks
	env -u JAX_COMPILATION_CACHE_DIR $(VENV)/bin/python -m benchmarks $(ARGS)

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable '.[$*]'
	touch $@
