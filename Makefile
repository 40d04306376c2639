PYTHON ?= python3
SELECTED ?= not long
BIN := .venv/bin
ARCH ?= $(shell dpkg --print-architecture)

.PHONY: install demo fleet deb test test-long test-system test-selected test-real-time test-computing lint bench lock clean

install: .venv/desk.stamp .venv/central.stamp

demo: .venv/runtime.stamp
	$(BIN)/loopside-sim demo

fleet: .venv/central.stamp
	$(BIN)/loopside-sim fleet

deb: .venv/runtime.stamp
	$(BIN)/python -m systemd.build_deb $(ARCH)

test: lint
	$(MAKE) --no-print-directory test-selected SELECTED='not long'

test-long: .venv/dev.stamp
	$(MAKE) --no-print-directory test-selected SELECTED=long

# The tests start hundreds of processes. Compiling first saves each a second where Python may not cache bytecode.
test-selected:
	$(BIN)/python -m compileall -q agent central drivers hardware_sim loopside tests/support
	$(MAKE) --no-print-directory --jobs=2 --output-sync --keep-going test-real-time test-computing

# These mostly sleep, but fail if they are starved. So they run beside the others, which give way.
test-real-time: .venv/dev.stamp
	$(BIN)/pytest --numprocesses=6 --dist=worksteal -m "real_time and $(SELECTED)"

test-computing: .venv/dev.stamp
	nice -n 19 $(BIN)/pytest --numprocesses=2 --dist=worksteal -m "not real_time and $(SELECTED)"

# Needs root and the network, and the packages that tests/system/conftest.py names.
test-system: .venv/dev.stamp
	$(BIN)/pytest --exitfirst --verbose tests/system

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks.serial_path
	$(BIN)/python -m benchmarks.footprint
	LOOPSIDE_VEHICLES=1000000 $(BIN)/pytest tests/agent/estimation/test_fixed_memory.py
	$(BIN)/python -m benchmarks.replay_cost
	$(BIN)/python -m benchmarks.library_cost
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.li_studies
	$(BIN)/python -m benchmarks.health
	$(BIN)/python -m benchmarks.line_faults 200
	$(BIN)/python -m benchmarks.link_cost
	$(BIN)/python -m benchmarks.outbox_cost
	$(BIN)/python -m benchmarks.chaos
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.central_scale
	$(BIN)/python -m benchmarks.central_pages

# Needs uv.
lock:
	uv pip compile -q --universal --python-version 3.11 --no-header pyproject.toml -o requirements/runtime.txt
	uv pip compile -q --universal --python-version 3.11 --no-header pyproject.toml --extra desk \
		-c requirements/runtime.txt -o requirements/desk.txt
	uv pip compile -q --universal --python-version 3.11 --no-header pyproject.toml --extra central \
		-c requirements/desk.txt -o requirements/central.txt
	uv pip compile -q --universal --python-version 3.11 --no-header --group dev \
		-c requirements/desk.txt -c requirements/central.txt -o requirements/dev.txt

clean:
	rm -rf .venv build *.egg-info

.venv/runtime.stamp: pyproject.toml requirements/runtime.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Loopside needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements/runtime.txt -e .
	touch $@

.venv/desk.stamp: .venv/runtime.stamp requirements/desk.txt
	$(BIN)/pip install --quiet -r requirements/desk.txt
	touch $@

.venv/central.stamp: .venv/runtime.stamp requirements/central.txt
	$(BIN)/pip install --quiet -r requirements/central.txt
	touch $@

.venv/dev.stamp: .venv/desk.stamp .venv/central.stamp requirements/dev.txt
	$(BIN)/pip install --quiet -r requirements/dev.txt
	touch $@
