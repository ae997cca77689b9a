# Every target sets up what it needs. `make setup EXTRAS="drivers view"` adds optional packages.
SHELL := bash
PYTHON ?= python3
EXTRAS ?=
ACTIVE := . scripts/activate &&
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 pytest -n 2 --timeout 600

# Kernels that raise on an index out of bounds. They are slower, and have a cache of their own.
CHECKED := NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(CURDIR)/.ros/checked"
QUICK_TESTS := test/test_imports.py test/rig test/body test/filters test/inputs test/balance
# The whole suite runs its nodes as on Humble. These run them again on the rclpy that is here.
NATIVE_TESTS := test/nodes/test_live.py test/drivers/test_nodes.py

# pip is told not to write bytecode for every module, so Python must for those that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup setup-test kernels checked-kernels demo lint check test test-released test-oldest \
	test-oldest-short bench clean

setup:
	@$(PYTHON) scripts/install.py $(EXTRAS)
	@$(MAKE) --no-print-directory kernels

setup-test:
	@$(PYTHON) scripts/install.py test

kernels:
	@$(ACTIVE) python scripts/compile_kernels.py

checked-kernels:
	@$(ACTIVE) $(CHECKED) python scripts/compile_kernels.py

# `make demo VIEW=1` also shows the subject in a browser.
demo:
	@$(MAKE) --no-print-directory setup EXTRAS="$(EXTRAS) $(if $(VIEW),view)"
	@$(ACTIVE) com-estimation demo $(if $(VIEW),--view)

lint: setup-test
	$(ACTIVE) ruff check . && ruff format --check . && mypy

check: setup-test
	@$(MAKE) --no-print-directory -j2 -o setup-test lint kernels
	$(ACTIVE) $(PYTEST) -q $(QUICK_TESTS)

# With ROS_REQUIRED, a missing ROS fails instead of skipping.
test: setup-test
	@$(MAKE) --no-print-directory -j2 -o setup-test lint checked-kernels
	$(ACTIVE) ROS_REQUIRED=1 $(CHECKED) $(PYTEST) -q $(NATIVE_TESTS)
	$(ACTIVE) ROS_REQUIRED=1 ROS_AS_HUMBLE=1 $(CHECKED) $(PYTEST)

# That what was stored with a release, or written against it, still works. It needs ../shared.
test-released: setup-test
	@$(MAKE) --no-print-directory checked-kernels
	$(ACTIVE) $(CHECKED) python ../shared/acceptance/released.py

test-oldest:
	$(PYTHON) scripts/oldest.py

test-oldest-short:
	$(PYTHON) scripts/oldest.py --short

bench: setup-test
	@$(MAKE) --no-print-directory kernels
	@$(ACTIVE) status=0; for script in benchmarks/[!_]*.py; do \
		echo "## $$script"; python $$script || status=1; echo; done; exit $$status

clean:
	rm -rf .venv .ros .oldest build dist *.egg-info
