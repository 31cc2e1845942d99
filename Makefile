# sudo make run-scenario [SCENARIO=name-or-file] [ARGS="..."]
# sudo make reproduce [STUDY=smart-cache] [ARGS="..."]
# sudo make setup-virtual [SOURCE=linux.tar.xz]
# sudo make setup-http
# sudo make test
# make smoke [ARGS="tests/unit"]
# make docs, make site
# sudo make reference [ARGS="PART... --traces DIR ..."]

BIN := .venv/bin
STUDY ?= smart-cache
ifndef SCENARIO
SCENARIO := double-10s-traffic
ONCE := --repeats 1
endif
export SCENARIO STUDY SOURCE

# Set-up compiles the sources. Writing no more bytecode keeps root's files out of the user's checkout.
export PYTHONDONTWRITEBYTECODE := 1
export HYPOTHESIS_STORAGE_DIRECTORY := .venv/cache/hypothesis

.PHONY: run-scenario reproduce test test-without-mininet smoke lint setup setup-run setup-http setup-virtual reference docs site lock

run-scenario: setup-run
	@$(BIN)/testbed run "$$SCENARIO" $(ONCE) $(ARGS)

# Only one study needs HTTP/3 and the virtual clock.
reproduce: $(if $(filter modern,$(STUDY)),setup-http setup-virtual,setup-run)
	@$(BIN)/testbed reproduce "$$STUDY" $(ARGS)

# Tests with real packets mostly wait, but must not be starved by the others, so they have a turn of their own.
# Those on the virtual clock cannot be starved, so they go with the others. Only CI insists on having its kernel.
# Some of those others wait too, so they get one more worker than there are cores.
# Lint and the smoke test keep only one core busy, so they run beside them.
test: setup
	@$(BIN)/testbed setup-virtual || [ -z "$(CI)" ]
ifdef ARGS
	@$(MAKE) --no-print-directory lint
	@scripts/hand-back.sh $(BIN)/pytest $(ARGS)
else
	@$(MAKE) --no-print-directory --jobs 2 test-without-mininet lint smoke
	@scripts/hand-back.sh $(BIN)/pytest -m mininet --numprocesses 2 --dist loadfile
endif

test-without-mininet: setup
	@MAKEFLAGS= scripts/hand-back.sh $(BIN)/pytest -m "not mininet" --numprocesses $$(($$(nproc) + 1)) --maxprocesses 4 --dist worksteal

smoke: setup
	@scripts/hand-back.sh scripts/smoke.sh $(ARGS)

lint: setup
	@scripts/hand-back.sh $(BIN)/ruff check .
	@scripts/hand-back.sh $(BIN)/ruff format --check .
	@scripts/hand-back.sh $(BIN)/mypy
	@$(BIN)/lint-imports --no-cache

setup:
	@scripts/hand-back.sh scripts/setup.sh all

setup-run:
	@scripts/hand-back.sh scripts/setup.sh run

setup-http:
	@scripts/hand-back.sh scripts/setup.sh http

setup-virtual:
	@scripts/hand-back.sh scripts/setup.sh virtual
	@$(BIN)/testbed setup-virtual $${SOURCE:+--source "$$SOURCE"}

reference: setup setup-virtual
	@scripts/hand-back.sh $(BIN)/python -m benchmarks.reference $(ARGS)

docs: setup
	@scripts/hand-back.sh $(BIN)/python -m scripts.manual
	@scripts/hand-back.sh $(BIN)/python -m benchmarks.reference pages

site: setup
	@NO_MKDOCS_2_WARNING=1 scripts/hand-back.sh $(BIN)/mkdocs build

lock: setup
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra dev \
		--output-file constraints.txt pyproject.toml
