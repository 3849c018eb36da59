# `make run` and `make test` do all the set-up that they need, in a virtual environment of their own.
#   MPI=site     use the MPI library and the mpirun already on the PATH, instead of the mpich wheel
#   RANKS=8      MPI ranks for `make run`
#   PYTHON=...   the interpreter to use; 3.11 or later

PYTHON ?= python3
MPI ?= wheel
RANKS ?= 2

ifeq ($(MPI),wheel)
VENV := .venv
EXTRAS := test,lint,mpich
else ifeq ($(MPI),site)
VENV := .venv-site
EXTRAS := test,lint
else
$(error MPI must be wheel or site)
endif
IN_VENV := PATH="$$PWD/$(VENV)/bin:$$PATH"

.PHONY: run test test-system validate benchmark lint install

run: install
	$(IN_VENV) hpcdmft example srvo3 runs/srvo3
	$(IN_VENV) mpirun -n $(RANKS) python -m hpcdmft runs/srvo3/input.h5
	$(IN_VENV) hpcdmft report runs/srvo3/input.out.h5

test: install
	$(IN_VENV) mpirun -n 2 python -m pytest --only-mpi -m mpi -q -p no:cacheprovider tests/cluster
	$(IN_VENV) python -m pytest -n auto --maxprocesses 4 -m 'not slow and not system and not mpi'

test-system: install
	$(IN_VENV) python -m pytest -m system -v

validate: install
	$(IN_VENV) python -m pytest -m slow -v -s

benchmark: install
	$(IN_VENV) python -m benchmarks.kernels
	$(IN_VENV) python -m benchmarks.sizes
	$(IN_VENV) python -m benchmarks.solvers
	$(IN_VENV) python -m benchmarks.continuation
	$(IN_VENV) python -m benchmarks.transport
	$(IN_VENV) mpirun -n 2 python -m benchmarks.throughput

lint: install
	$(IN_VENV) ruff check .
	$(IN_VENV) ruff format --check .
	$(IN_VENV) cython-lint ext/*.pyx ext/*.pxi
	$(IN_VENV) mypy

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml setup.py $(wildcard ext/*)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hpcdmft needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	touch $@
