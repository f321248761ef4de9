.PHONY: setup test lint demo bench

# tools/setup.sh writes this file, which exports PYTHON and MPIEXEC.
ENV := . build/environment.sh &&

setup:
	@bash tools/setup.sh

test: setup
	$(ENV) "$$PYTHON" -m pytest -q
	$(ENV) "$$MPIEXEC" -n 2 "$$PYTHON" -m pytest -q --with-mpi -m mpi
	$(ENV) "$$MPIEXEC" -n 3 "$$PYTHON" -m pytest -q --with-mpi -m mpi

lint: setup
	$(ENV) "$$PYTHON" -m ruff check .
	$(ENV) "$$PYTHON" -m ruff format --check .
	$(ENV) "$$PYTHON" -m mypy

demo: setup
	$(ENV) "$$MPIEXEC" -n 2 "$$PYTHON" demos/plate_impact.py

bench: setup
	$(ENV) "$$PYTHON" benchmarks/step_cost.py
