PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
ROOMS := console operators schemas streams

.PHONY: demo test lint install lock

demo: .venv/bin/vqstream
	$(BIN)/vqstream demo

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# mypy cannot follow setuptools' package-dir, so it gets the same layout as links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typed/vqstream
	for room in $(ROOMS); do ln -sfn ../../../$$room .venv/typed/vqstream/$$room; done
	cd .venv/typed && ../bin/mypy --config-file ../../pyproject.toml -p vqstream

install: .venv/installed

.venv/bin/pip:
	$(PYTHON) -m venv .venv

.venv/bin/vqstream: pyproject.toml constraints.txt | .venv/bin/pip
	$(INSTALL) .

.venv/installed: pyproject.toml constraints.txt | .venv/bin/pip
	$(INSTALL) '.[dev]' --no-compile
	touch $@

# Pins whatever .venv holds now.
lock:
	$(BIN)/pip freeze --exclude-editable > constraints.txt
