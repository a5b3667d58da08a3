PYTHON ?= python3
BIN := .venv/bin
# Without bytecode, each of the tests' hundreds of processes would compile the project again.
# pytest would load every installed plugin, and rewrite the assertions in all of its modules.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $(BIN)/pytest --disable-plugin-autoload \
	-p xdist -p hypothesispytest --numprocesses auto --maxprocesses 4 --dist worksteal
SCRATCH ?= out
UV := $(SCRATCH)/uv/bin/uv
# Only wheels, as on a machine with no compiler.
RESOLVE := $(UV) pip compile pyproject.toml --quiet --only-binary :all: --no-header --no-annotate

.PHONY: demo quick test studies simulations lint wheels lowest

demo: .venv/.product
	$(BIN)/metahunt demo --out out

quick: .venv/.test
	$(PYTEST) -m "not study and not slow"

test: .venv/.test
	$(PYTEST) -m "not study"

studies: .venv/.test
	$(PYTEST) -m "study and not simulation"

simulations: .venv/.test
	$(PYTEST) -m simulation

lint: .venv/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The Python and the extras are read from each Dockerfile. glibc 2.36 is that of Debian 12.
wheels: $(UV)
	@set -e; for role in coordinator site; do for machine in x86_64 aarch64; do \
	  file=services/$$role.Dockerfile; list=$(SCRATCH)/wheels-$$role-$$machine.txt; \
	  python=$$(sed -n 's/^FROM python:\([0-9.]*\)-slim AS build/\1/p' $$file); \
	  extras=$$(sed -n 's/.*pip install .*"\.\[\(.*\)\]"/\1/p' $$file); \
	  $(RESOLVE) --extra "$$extras" --python-version "$$python" \
	    --python-platform $$machine-manylinux_2_36 > $$list; \
	  echo "$$role, Python $$python, $$machine: $$(grep -c == $$list) wheels, listed in $$list"; \
	done; done

lowest: $(UV)
	$(UV) venv --quiet --clear --python $(SCRATCH)/uv/bin/python $(SCRATCH)/lowest
	$(RESOLVE) --python $(SCRATCH)/lowest/bin/python --resolution lowest-direct > $(SCRATCH)/lowest.txt
	$(UV) pip install --quiet --python $(SCRATCH)/lowest/bin/python -r $(SCRATCH)/lowest.txt --editable .
	$(SCRATCH)/lowest/bin/metahunt demo --out $(SCRATCH)/lowest/out

$(UV):
	$(PYTHON) -m venv $(SCRATCH)/uv
	$(SCRATCH)/uv/bin/pip install --quiet 'uv>=0.8,<1'

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("MetaHunt needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.test .venv/.lint: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
