# Each target sets up what it needs in .venv. To choose the interpreter: make test PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint

demo: .venv/installed
	@$(BIN)/tankflex demo $(ARGS)

# Many tests wait for other processes, so four workers keep two cores busy.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 4 --dist worksteal

test: .venv/installed-dev
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: .venv/installed-dev
	$(PYTEST) -m slow $(ARGS)

lint: .venv/installed-dev typings/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file device/mypy.ini
	$(BIN)/lint-imports
	@mkdir -p build
	for file in $$(find device/tankflex_device protocol/tankflex_protocol -name '*.py'); do \
		$(BIN)/mpy-cross -march=xtensawin -o build/check.mpy $$file || exit 1; \
	done

# MicroPython with a board's 32-bit words, for the on-board checks. Without it, those are skipped.
build/node_modules:
	npm install --silent --no-save --prefix build @micropython/micropython-webassembly-pyscript@1.28.0-6

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "tankflex needs Python 3.11 or newer, and $(PYTHON) is $$($(PYTHON) -V 2>/dev/null || echo missing)." \
			"Install one and name it: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -m venv .venv || { \
		echo "$(PYTHON) cannot make a virtual environment. On Debian or Ubuntu: apt install python3-venv" >&2; exit 1; }

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing tankflex into .venv" >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable . >&2
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing tankflex and its test tools into .venv" >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]' >&2
	@touch .venv/installed $@

# The board's stubs stay out of .venv, where they would shadow CPython's own modules.
typings/installed: Makefile | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --upgrade --target typings 'micropython-esp32-stubs==1.28.*'
	@touch $@
