# Each target sets up the virtual environment that it needs, so Python 3.11 and make are enough.
PYTHON ?= python3
PYTEST = .venv/bin/pytest -n 2 --dist loadfile

.PHONY: run test test-all floors lint docs

# Options go in ARGS, as in: make run ARGS="stationary --workers 4"
run: .venv/.run
	.venv/bin/kpz run $(ARGS)

test: .venv/.test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: .venv/.test
	$(PYTEST) $(ARGS)

# The lowest versions that pyproject.toml allows, in an environment of their own. Use Python 3.11,
# since some of them have no wheels for a later one.
floors: .venv-floors/.installed
	.venv-floors/bin/pytest -p no:cacheprovider tests/test_end_to_end.py $(ARGS)

lint: .venv/.lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# It fails on a broken link, and on a public name with no docstring.
docs: .venv/.docs
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env -b html docs build/docs
	@echo "Open build/docs/index.html"

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml .venv/pyvenv.cfg
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv/.test .venv/.lint .venv/.docs: .venv/.%: pyproject.toml .venv/pyvenv.cfg
	.venv/bin/python -m pip install --quiet --editable '.[$*]'
	touch $@

.venv-floors/.installed: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python .ci/floors.py >.venv-floors/pins.txt
	.venv-floors/bin/python -m pip install --quiet --no-compile --only-binary :all: -r .venv-floors/pins.txt editables
	.venv-floors/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
