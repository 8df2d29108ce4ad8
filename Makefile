PYTHON ?= python3
BIN := .venv/bin
# Idle BLAS threads would spin on the cores that the other workers need.
PYTEST_ENV := OPENBLAS_NUM_THREADS=1
PARALLEL := --numprocesses auto --maxprocesses 8 --dist worksteal
UV ?= $(shell command -v uv)

# uv is much the faster, but it does not read pip's settings, such as a mirror. UV= leaves it out.
install_editable = $(if $(UV),$(UV) pip install --quiet --python $(BIN)/python --editable $(1) ||) \
	$(BIN)/pip install --quiet --editable $(1)

.PHONY: install demo run test test-lowest lint bench

install: .venv/.installed

demo: install
	$(BIN)/lamv demo

# `make run CONFIG=lamv.toml` takes a settings file.
run: install
	$(BIN)/lamv run $(CONFIG)

test: .venv/.installed-dev
	$(PYTEST_ENV) $(BIN)/pytest $(PARALLEL)

# Quick tests that between them use every direct dependency.
FAST_TESTS := tests/estimators/test_arch_margins.py tests/estimators/test_blas.py \
	tests/estimators/test_vecm.py tests/estimators/test_lanes.py \
	$(addprefix tests/strategy/,test_mean_variance.py test_managed.py test_groups.py) \
	$(addprefix tests/streamer/,core storage support wire venues test_download.py) \
	$(addprefix tests/streamer/daemon/,publishing/test_delivery.py web/test_metrics.py web/test_server.py) \
	$(addprefix tests/replay/,readers/test_reading.py readers/test_saved_forms.py) \
	tests/replay/parallel/test_executors.py \
	tests/replay/parallel/test_cluster.py::test_a_scheduler_without_workers_is_explained \
	tests/replay/output/test_files.py tests/lamv/client tests/lamv/cli/test_main.py \
	tests/lamv/cli/test_init.py tests/lamv/model/test_dcc.py
LOWEST := .venv/lowest

# They run with each of those at the lowest version that pyproject.toml allows.
test-lowest: .venv/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--requirements pyproject.toml --extra dev --editable .
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/numba $(LOWEST)/bin/pytest $(PARALLEL) $(FAST_TESTS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"lamv needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing lamv into .venv, once. Without uv this takes a minute or two."
	$(call install_editable,.)
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing lamv and its test tools into .venv, once. Without uv this takes a minute or two."
	$(call install_editable,'.[dev]')
	@touch $@ .venv/.installed
