PYTHON ?= python3
BIN := .venv/bin
UV ?= $(shell command -v uv)

# uv is much the faster, but it does not read pip's settings, such as a mirror. UV= leaves it out.
install_editable = $(if $(UV),$(UV) pip install --quiet --python $(BIN)/python --editable $(1) ||) \
	$(BIN)/pip install --quiet --editable $(1)

.PHONY: install demo run test lint bench

install: .venv/.installed

demo: install
	$(BIN)/lamv demo

# `make run CONFIG=lamv.toml` takes a settings file.
run: install
	$(BIN)/lamv run $(CONFIG)

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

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
