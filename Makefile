PYTHON ?= python3
VENV ?= .venv
TORCH ?= torch
WORKERS ?= 2
BIN := $(VENV)/bin

.PHONY: demo test lint nnet wheel clean

demo: $(VENV)/demo.installed
	$(BIN)/boostkit run demo --workdir work/demo

# Each file's tests stay in one worker, so that the systems that they share are trained once.
test: $(VENV)/test.installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -n $(WORKERS) --dist loadfile

lint: $(VENV)/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Adds the networks and encoders, whose tests are skipped without them. TORCH picks a build.
nnet: | $(BIN)/python
	$(BIN)/python -m pip install --quiet '$(TORCH)' --editable '.[nnet,encoder]'

# Builds the sdist, builds the wheel from it, and runs a small demo from that, outside the checkout.
wheel: $(VENV)/lint.installed
	$(BIN)/python -m build --outdir build/dist . >/dev/null
	tests/try_install.sh $(PYTHON) "$$(ls -t "$$PWD"/build/dist/*.whl | head -n 1)[demo]"

clean:
	rm -rf $(VENV) work build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp per extra: demo, test or lint.
$(VENV)/%.installed: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
