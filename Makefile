PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install run paper paper-docs test test-system lint bench

install: $(INSTALLED)

# uv installs in seconds; pip is the fallback where only it knows the way to the package index.
pip_install = $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt $(1) \
	|| $(BIN)/python -m pip install --quiet -c constraints.txt $(1)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info[:2] <= (3, 13) else "leoopt needs Python 3.11 to 3.13. Name one: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(call pip_install,-e '.[dev]')
	$(BIN)/python -m pipeline.compute.kernels
	touch $@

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

RESULTS ?= results
paper-docs: $(INSTALLED)
	$(BIN)/python -m pipeline.analysis.report.manual "$(RESULTS)" docs

test: $(INSTALLED)
	$(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder --ignore=tests/system

# These need root, servers or a browser. `.ci/run` installs them; without, a test skips and says why.
test-system: $(INSTALLED)
	$(call pip_install,-e '.[jobs]')
	$(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder tests/system

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ONLY)
