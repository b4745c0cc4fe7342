PYTHON ?= python3
BIN := .venv/bin
PINNED := --quiet --constraint constraints.txt
ROOMS := console operators schemas streams

# Python compiles each library on its first import. With this set, every process would do so again.
unexport PYTHONDONTWRITEBYTECODE

# uv is several times as fast as pip, but reads none of pip's settings. So pip installs wherever it has been given an
# index or a proxy, and wherever uv fails.
define install
! $(BIN)/pip config list | grep -qE '^[^=]*(index|proxy)' \
	&& $(BIN)/pip install $(PINNED) uv \
	&& $(BIN)/uv pip install --python $(BIN)/python $(PINNED) --editable $(1) \
	|| $(BIN)/pip install --no-compile $(PINNED) --editable $(1)
endef

.PHONY: demo test lint kernels bench install lock

demo: .venv/bin/vqstream
	$(BIN)/vqstream demo

# Four processes keep two cores busy, since tests through Kafka spend half their time waiting.
test: lint kernels
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder

# The demo compiles the commonest kernels once. Otherwise each test process would compile them at the same time.
kernels: .venv/demo-results

.venv/demo-results: | install
	$(BIN)/vqstream demo --out $@ >/dev/null

# mypy cannot follow setuptools' package-dir, so it gets the same layout as links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typed/vqstream
	for room in $(ROOMS); do ln -sfn ../../../$$room .venv/typed/vqstream/$$room; done
	cd .venv/typed && ../bin/mypy --config-file ../../pyproject.toml -p vqstream

bench: install
	PYTHONPATH=tests $(BIN)/python benchmarks/all.py

install: .venv/installed

.venv/bin/pip:
	$(PYTHON) -m venv .venv

.venv/bin/vqstream: pyproject.toml constraints.txt | .venv/bin/pip
	@echo "Installing into .venv"
	@$(call install,.)
	@touch $@

.venv/installed: pyproject.toml constraints.txt | .venv/bin/pip
	@echo "Installing into .venv, with the tools for development"
	@$(call install,'.[dev]')
	@touch $@

# Pins whatever .venv holds now.
lock:
	$(BIN)/pip freeze --exclude-editable > constraints.txt
