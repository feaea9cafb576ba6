PYTHON ?= python3
BIN := .venv/bin
PACKAGES := .venv/.packages
TOOLS := .venv/.tools
INSTALLED := .venv/.installed
COMPILE := $(BIN)/python -m leoopt._pipeline.compute.kernels

.PHONY: install kernels extras run paper claims paper-docs docs test test-system test-lowest test-python lint bench

install: $(INSTALLED)

# uv installs in seconds; pip is the fallback where only it knows the way to the package index.
pip_install = $(BIN)/uv pip install --quiet $(2) --python $(BIN)/python -c constraints.txt $(1) \
	|| $(BIN)/python -m pip install --quiet -c constraints.txt $(1)

$(PACKAGES): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info[:2] <= (3, 13) else "leoopt needs Python 3.11 to 3.13. Name one: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(call pip_install,-e .)
	touch $@

# What only tests, linters and benchmarks need.
$(TOOLS): $(PACKAGES)
	$(call pip_install,-e '.[dev]',--compile-bytecode)
	touch $@

unexport PYTHONDONTWRITEBYTECODE

# The schemes of `make run`. Any other is compiled when it is first used.
$(INSTALLED): $(PACKAGES)
	$(BIN)/python -m leoopt._pipeline.commands.preload & \
		$(COMPILE) proposed dd_g fast hopping && wait $$!
	$(BIN)/python -m compileall -q leoopt pipeline
	touch $@

kernels: $(INSTALLED)
	$(COMPILE)

# Without the optional extras, their tests skip.
extras: $(TOOLS)
	$(call pip_install,-e '.[jobs]' -e '.[rain]' -e '.[docs]',--compile-bytecode)

run: $(INSTALLED)
	$(BIN)/leoopt sweep experiment=quickstart

PAPER := dac_bits,ps_bits,rician_k,max_power,upper_bounds,phase_variance,rate_margin_dac
PAPER := $(PAPER),rate_margin_ps,n_satellites,n_ues,n_rf,sum_rate,convergence,optimality_gap
ifeq ($(QUICK),1)
PAPER_OUTPUT := results-quick
PAPER_SIZE := ce.n_samples=3e3 deployments=3 exhaustive.time_limit_s=2
else
PAPER_OUTPUT := results
endif

# Resumes where it stopped. `make paper QUICK=1` gives a quick look, in a folder of its own.
paper: $(INSTALLED)
	$(BIN)/leoopt sweep experiment=$(PAPER) output=$(PAPER_OUTPUT) $(PAPER_SIZE)
	$(BIN)/leoopt report $(PAPER_OUTPUT)

# More deployments at the points on which undecided claims turn.
claims: paper
	$(BIN)/leoopt sweep $(sort $(wildcard conf/claims/*.yaml))
	$(BIN)/leoopt report results

RESULTS ?= results
paper-docs: $(INSTALLED)
	$(BIN)/python -m docs.refresh_claims "$(RESULTS)" docs

docs: $(PACKAGES)
	$(call pip_install,-e '.[docs]')
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build
	@echo Open docs/_build/index.html

PYTEST := $(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder

test: $(TOOLS) kernels
	$(PYTEST) -m 'not system' --ignore=tests/system

# The slow tests. Many need root, servers or a browser, which `.ci/run` installs; without, a test
# skips and says why.
test-system: extras kernels
	$(BIN)/python -m pytest -m alone tests/system
	$(PYTEST) -m 'system and not alone'

# In an environment of its own: the lowest versions that pyproject.toml allows, or the pinned ones
# on another Python, as in `make test-python PYTHON=python3.12`.
TESTS ?= tests/science tests/analysis tests/released
test-lowest: VERSIONS := --resolution lowest-direct
test-python: VERSIONS := -c constraints.txt
test-lowest test-python: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-$@/kernels
test-lowest test-python:
	$(PYTHON) -m venv --clear .venv-$@
	.venv-$@/bin/python -m pip install --quiet -c constraints.txt uv pytest pytest-xdist
	.venv-$@/bin/uv pip install --python .venv-$@/bin/python $(VERSIONS) -e .
	.venv-$@/bin/python -m pytest $(TESTS)

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

bench: $(TOOLS) kernels
	$(BIN)/python -m benchmarks $(ONLY)
