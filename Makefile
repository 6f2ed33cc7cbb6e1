PYTHON ?= python3
VENV ?= .venv
EXTRA ?= dev
WORKERS ?= logical
BIN := $(VENV)/bin

.PHONY: demo test lint docs lowest environment

demo: environment
	$(BIN)/bayes-fdfm forecast --example electricity --horizon 2 --out out

test: environment
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal $(PYTEST_FLAGS)

lint: environment
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: environment
	$(BIN)/mkdocs build --strict --quiet

# The tests, with each dependency at its lower bound. The second install adds only the tests' tools.
lowest: environment
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[dask]"
	$(BIN)/uv pip freeze --quiet --python .venv-lowest --exclude-editable > .venv-lowest/pins.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraints .venv-lowest/pins.txt --editable ".[test]"
	.venv-lowest/bin/pytest --numprocesses $(WORKERS) --dist worksteal $(PYTEST_FLAGS)

environment: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable ".[$(EXTRA)]"
	touch $@
