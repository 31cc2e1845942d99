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

.PHONY: run-scenario reproduce test test-kernel smoke lint setup setup-run setup-http setup-virtual reference docs site lock

run-scenario: setup-run
	@$(BIN)/testbed run "$$SCENARIO" $(ONCE) $(ARGS)

# Only one study needs HTTP/3 and the virtual clock.
reproduce: $(if $(filter modern,$(STUDY)),setup-http setup-virtual,setup-run)
	@$(BIN)/testbed reproduce "$$STUDY" $(ARGS)

# Much of the kernel's build keeps only one core busy, as do lint and the smoke test, so they go side by side.
# Some of the tests without Mininet wait, so they get one more worker than there are cores. Those on the virtual clock go
# with them. Tests on the real clock mostly wait, but must not be starved by the others, so they have a turn of their own.
test: setup
ifdef ARGS
	@$(MAKE) --no-print-directory test-kernel lint
	@scripts/hand-back.sh $(BIN)/pytest $(ARGS)
else
	@$(MAKE) --no-print-directory --jobs 3 test-kernel lint smoke
	@scripts/hand-back.sh $(BIN)/pytest -m "not mininet" --numprocesses $$(($$(nproc) + 1)) --maxprocesses 4 --dist worksteal
	@scripts/hand-back.sh $(BIN)/pytest -m mininet --numprocesses 2 --dist loadfile
endif

# Only CI insists on having the virtual clock's kernel.
test-kernel: setup
	@MAKEFLAGS= $(BIN)/testbed setup-virtual || [ -z "$(CI)" ]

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
