# Everything is installed into .venv, which is made on first use.
PYTHON ?= python3
MARKS ?= not slow
SHELL := bash
.SHELLFLAGS := -o pipefail -c
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
NATIVE := pyproject.toml setup.py $(wildcard csrc/*.[ch] csrc/kernels/*.h edge_agent/_core/*.pyx edge_agent/_core/*.pxd)

.PHONY: demo test lint scores benchmarks dist clean

demo: .venv/sim.installed
	$(BIN)/edge-agent demo

test: .venv/dev.installed
	$(BIN)/pytest -n auto --dist worksteal -m "$(MARKS)"

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint edge_agent/_core
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

scores: .venv/dev.installed
	$(BIN)/python .ci/scores.py

benchmarks: .venv/benchmarks.installed
	for name in speed detector kernels gateway fleet overview simulator ablation; do $(BIN)/python benchmarks/$$name.py || exit 1; done

dist:
	packaging/build

clean:
	rm -rf .venv build dist *.egg-info edge_agent/_core/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/%.installed: $(NATIVE) | $(BIN)/pip
	@echo "Fetching the libraries and compiling the core, once. This takes a minute or two."
	$(BIN)/pip install --no-compile --editable ".[$*]" | grep --line-buffered -oE '^(Collecting [^ <>=!~]*|Building wheels|Installing collected packages|Successfully installed)'
	touch $@
