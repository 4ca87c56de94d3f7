PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
BIN := .venv/bin

.PHONY: setup demo test test-slow lint schema

setup: .venv/installed
	$(BIN)/skymax compile

.venv/installed: pyproject.toml src/skymax/__init__.py envs/constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint envs/constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/skymax run --config demo --outdir results --cores 2

test: setup
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: setup
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m slow

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

schema: .venv/installed
	$(BIN)/python -c 'import json, skymax.config as c; print(json.dumps(c.schema(), indent=1))' > workflow/schemas/config.schema.json
