# Both commands make a virtual environment on first use. Choose its Python with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
export JAX_COMPILATION_CACHE_DIR ?= $(abspath $(VENV))/jax-cache

.PHONY: demo test benchmarks

demo: $(VENV)/has-package
	$(VENV)/bin/python docs/demo.py

test: $(VENV)/has-test
	$(VENV)/bin/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile \
		--no-loadscope-reorder $(ARGS)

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
