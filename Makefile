PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest

.PHONY: run test test-end-to-end test-wheel test-lowest lint docs bench install repair

run: .venv/runnable
	$(BIN)/testbed run reactor

test: install
	$(BIN)/pytest -n 2 --dist loadfile -m "not end_to_end"

test-end-to-end: install
	$(BIN)/pytest -n 2 --dist loadfile -m end_to_end

test-wheel:
	$(PYTHON) .ci/plain_install.py

# pip cannot choose the lowest versions, so uv does.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python \
		--resolution lowest-direct --editable '.[test]'
	$(LOWEST)/bin/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A warning, such as that of a broken link or anchor, is an error. Every page is read afresh.
docs: install
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site

bench: install
	$(BIN)/python -m benchmarks

install: .venv/installed

BROKEN := $(shell test -x $(BIN)/python && test -x $(BIN)/testbed || echo repair)

# An environment is made afresh only if its pip does not run. Otherwise what is in it is kept.
define install
	$(BIN)/python -m pip install --help >/dev/null 2>&1 || $(PYTHON) -m venv --clear .venv
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable $(1)
endef

.venv/installed: pyproject.toml $(BROKEN)
	rm -f $@ .venv/runnable
	$(call install,'.[dev]')
	touch $@ .venv/runnable

# A study needs none of the tools for the tests or the manual.
.venv/runnable: pyproject.toml $(BROKEN)
	rm -f $@ .venv/installed
	$(call install,.)
	touch $@
