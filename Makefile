# Everything is installed into .venv, which is made on first use.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
NATIVE := pyproject.toml setup.py $(wildcard csrc/*.[ch] csrc/kernels/*.h edge_agent/_core/*.pyx edge_agent/_core/*.pxd)

.PHONY: demo test lint benchmarks clean

demo: .venv/sim.installed
	$(BIN)/edge-agent demo

test: .venv/dev.installed
	$(BIN)/pytest

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint edge_agent/_core
	$(BIN)/mypy

benchmarks: .venv/benchmarks.installed
	for name in detector kernels replay_year large_grid gateway fleet simulator ablation; do $(BIN)/python benchmarks/$$name.py || exit 1; done

clean:
	rm -rf .venv build dist *.egg-info edge_agent/_core/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/%.installed: $(NATIVE) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
