# Needs only python3, 3.11 or later. A C compiler adds the native backend.
PYTHON ?= python3
VENV ?= .venv
FUZZ_SECONDS ?= 1200
PHOTOS ?= $(FOURTAP_CORPUS)/photos

BIN := $(VENV)/bin
INSTALL := PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet --constraint constraints.txt
C_SOURCES := $(wildcard kernels/*.h kernels/*/*.[ch])
# CuPy is over half a gigabyte, so it comes only where there is an NVIDIA driver.
CUDA := $(if $(shell command -v nvidia-smi),$(shell echo ,cuda12))

.PHONY: run test lint bench soak fuzz pins clean

run: $(VENV)/.product
	exec $(BIN)/fourtap serve

test: $(VENV)/.group-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(PYTEST_FLAGS)

lint: $(VENV)/.group-ci
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.group-bench
	$(BIN)/python -m benchmarks $(PHOTOS)

soak: $(VENV)/.group-test
	$(BIN)/python -m benchmarks.soak

fuzz: $(VENV)/.group-test
	$(BIN)/python -m tests.fuzz $(FUZZ_SECONDS)

pins: $(VENV)/.product
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --quiet --upgrade --universal --python-version 3.11 \
		--extra formats --extra cuda12 --group test --group ci --group bench \
		--no-annotate --no-header --output-file constraints.txt

clean:
	rm -rf $(VENV) build dist *.egg-info kernels/*/*.so

$(VENV)/.product: pyproject.toml setup.py constraints.txt $(C_SOURCES)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fourtap needs Python 3.11 or later: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) 'pip>=25.1'
	$(INSTALL) --editable '.[formats$(CUDA)]'
	touch $@

$(VENV)/.group-%: $(VENV)/.product
	$(INSTALL) --group $*
	touch $@
