# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test long walk lint schema pins clean

demo: .venv/.product
	$(BIN)/trimtab demo $(PLANT)

test: .venv/.tools
	$(BIN)/python -m pytest -n auto --dist loadfile

long: .venv/.tools
	$(BIN)/python -m pytest -n auto -m long

walk: .venv/.tools
	$(BIN)/python -m pytest -n 2 --dist loadfile -m walk

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

schema: .venv/.product
	for kind in agent model plant; do $(BIN)/trimtab schema $$kind > docs/schema/$$kind.json; done

# The container's pinned dependencies.
pins: .venv/.product
	$(PIP) uv
	$(BIN)/uv pip compile --quiet --upgrade --python-version 3.11 --python-platform linux \
		--no-header --no-annotate --extra design pyproject.toml -o requirements.txt

clean:
	rm -rf .venv dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(PIP) -e .
	touch $@

.venv/.tools: pyproject.toml | $(BIN)/python
	$(PIP) -e ".[dev]"
	touch $@ .venv/.product
