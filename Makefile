# Needs only python3, 3.11 or later. A C compiler adds the native backend.
PYTHON ?= python3
VENV ?= .venv
FOLDER ?= docs
FUZZ_SECONDS ?= 1200
PHOTOS ?= $(FOURTAP_CORPUS)/photos

# The tests start Python hundreds of times, and each start takes three times as long without bytecode.
unexport PYTHONDONTWRITEBYTECODE

THUMBNAILERS := .venv-thumbnailers
BIN := $(VENV)/bin
INSTALL := PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
C_SOURCES := $(wildcard kernels/*.h kernels/*/*.[ch])
# CuPy is over half a gigabyte, so it comes only where there is an NVIDIA driver.
CUDA := $(if $(shell command -v nvidia-smi),$(shell echo ,cuda12))

EXTRAS := formats,s3,speed$(CUDA)
# The libraries are installed apart from the C, so that each slow step can be announced.
export LIST_REQUIREMENTS := import sys, tomllib; \
	project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	extras = (project['optional-dependencies'][name] for name in sys.argv[1].split(',')); \
	print(*sum(extras, project['dependencies']), sep='\n')

.PHONY: run srcset test lint bench soak fuzz image-check pins clean

run: $(VENV)/.product
	@exec $(BIN)/fourtap serve

srcset: $(VENV)/.product
	@$(INSTALL) --editable clients/python
	@exec $(BIN)/python examples/srcset.py '$(FOLDER)'

test: $(VENV)/.group-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder $(PYTEST_FLAGS)

lint: $(VENV)/.group-ci
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(shell find kernels harness tests -name '*.[ch]' -o -name '*.cu' -o -name '*.cuh' -o -name '*.cpp')

bench: $(VENV)/.group-bench $(THUMBNAILERS)/.installed
	$(BIN)/python -m benchmarks $(PHOTOS)

soak: $(VENV)/.group-test
	$(BIN)/python -m benchmarks.soak

fuzz: $(VENV)/.group-fuzz
	$(BIN)/python -m tests.fuzz $(FUZZ_SECONDS)

image-check: $(VENV)/.group-images
	$(BIN)/python -m tests.shipping.image_check

pins: $(VENV)/.product
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --quiet --upgrade --universal --python-version 3.11 \
		--extra formats --extra s3 --extra speed --extra cuda12 --group test --group ci --group bench --group images \
		--no-annotate --no-header --output-file constraints.txt
	printf '%s\n' django httpx sorl-thumbnail thumbor | $(BIN)/uv pip compile - --quiet --upgrade \
		--python-version 3.11 --no-annotate --no-header --output-file tests/clients/requirements.txt

clean:
	rm -rf $(VENV) $(THUMBNAILERS) build dist *.egg-info kernels/*/*.so

$(VENV)/.product: pyproject.toml setup.py constraints.txt $(C_SOURCES)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fourtap needs Python 3.11 or later: make PYTHON=python3.13")'
	@echo '[1/3] Creating a Python environment in $(VENV)'
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) 'pip>=25.1'
	@echo '[2/3] Installing the libraries, about 400 MB$(if $(CUDA), and 600 MB more for the GPU). This takes a minute or two.'
	@$(BIN)/python -c "$$LIST_REQUIREMENTS" $(EXTRAS) | $(INSTALL) --requirement /dev/stdin
	@echo '[3/3] Compiling the C kernels'
	@$(INSTALL) --editable '.[$(EXTRAS)]'
	@touch $@

$(VENV)/.group-%: $(VENV)/.product
	@echo 'Installing the $* tools'
	@$(INSTALL) --group $*
	@touch $@

# Apart, as thumbor needs an older Pillow than we do.
$(THUMBNAILERS)/.installed: tests/clients/requirements.txt clients/python/pyproject.toml
	@echo 'Installing thumbor and Django in $(THUMBNAILERS)'
	@$(PYTHON) -m venv $(THUMBNAILERS)
	@$(THUMBNAILERS)/bin/pip install --quiet --requirement $< --editable clients/python
	@touch $@
