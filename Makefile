# Each target sets up its own virtual environment. For another Python, name both:
#   make test PYTHON=python3.13 VENV=.venv313
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXAMPLES := paper_figures inverse_design van_der_waals posterior neural_correction
RODS := --length 300nm --diameter 18nm --molar-mass 39MDa --density 1.37g/cm3 --charge 15e/nm
ENGINE := states coexistence derivatives custom embedding kinks meshes accelerator
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow test-engine lint bench pictures

demo: $(VENV)/installed
	mkdir -p out
	$(BIN)/jaxrods diagram --l-over-d 1:1e6:241:log --csv out/diagram.csv --plot out/diagram.png

test: lint
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow

test-engine: $(VENV)/installed-engine
	$(BIN)/python -c 'import jax; print("The engine on JAX", jax.__version__)'
	$(PYTEST) $(ENGINE:%=tests/test_%.py)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

pictures: $(VENV)/installed-dev
	$(BIN)/jaxrods diagram --params calibrated-1 --data --plot docs/images/diagram.png
	$(BIN)/jaxrods lab $(RODS) --salt 10mM --concentration 67mg/mL --height 10cm --plot docs/images/tube.png
	$(BIN)/jaxrods lab $(RODS) --salt 5mM:200mM:5:log --plot docs/images/salt.png
	$(BIN)/jaxrods depletion --l-over-d 6 --q 0.4 --plot docs/images/depletion.png
	$(BIN)/python -m fitting.comparison docs/images
	for name in $(EXAMPLES); do $(BIN)/python -m examples.$$name docs/images || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-engine: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable . equinox pytest-xdist
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
