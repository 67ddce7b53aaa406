# `make demo` and `make test` set up .venv on first use, from the pins in requirements-dev.txt.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
READY := .venv/.ready
LOWEST := .venv-lowest
DUCKDB_OLD := 1.5.5
export PATH := $(BIN):$(PATH)
# The tests start many processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-duckdb-1.5 test-lowest lint clean

demo: $(READY)
	$(BIN)/python demo/run.py

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

test-duckdb-1.5: $(READY)
	test -d .venv/duckdb-$(DUCKDB_OLD) || \
		$(BIN)/pip install -q --no-deps --target .venv/duckdb-$(DUCKDB_OLD) duckdb==$(DUCKDB_OLD) duckdb-cli==$(DUCKDB_OLD)
	PYTHONPATH=$(CURDIR)/.venv/duckdb-$(DUCKDB_OLD) $(BIN)/pytest -n 2 --dist loadfile $(ARGS)

test-lowest: $(LOWEST)/.ready
	PATH=$(abspath $(LOWEST))/bin:$$PATH $(LOWEST)/bin/pytest -n 2 --dist loadfile $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf build dist demo/out .mypy_cache .ruff_cache .pytest_cache
	find snoopy_duck -name __pycache__ -prune -exec rm -rf {} +

# pip would compile on one core, and the libraries' own tests too. A few of their files are for other Pythons, and fail.
$(READY): requirements-dev.txt pyproject.toml setup.py $(wildcard snoopy_duck/frontends/shell/*.c)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -r requirements-dev.txt
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/site-packages/.*/tests?/' .venv/lib || true
	$(BIN)/pip install -q --no-deps --no-build-isolation -e .
	touch $@

# uv keeps each pin of the file that it writes to, unless a lower bound forbids that.
$(LOWEST)/.ready: requirements-dev.txt pyproject.toml setup.py tests/lowest.py $(wildcard snoopy_duck/frontends/shell/*.c)
	test -x $(LOWEST)/bin/uv || ($(PYTHON) -m venv $(LOWEST) && $(LOWEST)/bin/pip install -q uv)
	$(LOWEST)/bin/python tests/lowest.py > $(LOWEST)/bounds.txt
	cp requirements-dev.txt $(LOWEST)/pins.txt
	$(LOWEST)/bin/uv pip compile -q --python $(LOWEST)/bin/python $(LOWEST)/bounds.txt -o $(LOWEST)/pins.txt
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python --no-deps -r $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install -q --no-deps --no-build-isolation -e .
	touch $@
