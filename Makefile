# Each target does its own set-up. The lab needs root, so others go through sudo.
PYTHON ?= python3
BIN := .venv/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=CI)

LAB_PACKAGES := g++ python3-venv openvswitch-switch mininet ethtool iproute2 iputils-ping net-tools
KERNEL_PACKAGES := kmod user-mode-linux
TEST_PACKAGES := $(KERNEL_PACKAGES) etcd-server chromium curl ffmpeg git iperf nftables openssl systemd
ETSY_STATSD := .venv/etsy/node_modules/statsd/stats.js
PROMETHEUS := .venv/prometheus/usr/bin/prometheus
ROUTERS := .venv/routers/usr/sbin/pimd
# These count packets on emulated switches, so they do not run beside the solver's tests.
LAB_TESTS := tests/e2e tests/kernel tests/lab tests/page tests/standby
BUILD_INPUTS := pyproject.toml requirements.txt setup.py $(shell find cvsap_ryu -name '*.[ch]pp')

.PHONY: demo install test test-kernel lint wheel benchmarks pins lab-packages test-packages

demo: install
	$(SUDO) $(BIN)/cvsap demo

install: .venv/installed

test: lint wheel test-packages $(ETSY_STATSD) $(PROMETHEUS)
	$(SUDO) $(BIN)/pytest --numprocesses=auto --dist=loadfile $(LAB_TESTS:%=--ignore=%)
	$(SUDO) $(BIN)/pytest --numprocesses=auto --dist=loadfile $(LAB_TESTS)

test-kernel: .venv/installed-dev $(ROUTERS)
	@sh build_support/debian_packages.sh $(KERNEL_PACKAGES)
	$(SUDO) $(BIN)/python -m tests.kernel.guest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/installed-dev
	rm -rf dist
	$(BIN)/python -m build --quiet
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl

benchmarks: .venv/installed-dev $(ETSY_STATSD)
	@sh build_support/debian_packages.sh collectd-core etcd-server git
	$(BIN)/pip install --quiet --constraint requirements.txt steinerpy
	$(BIN)/python -m benchmarks.solver --quick
	$(BIN)/python -m benchmarks.joint --seeds 1 --limit 3
	$(BIN)/python -m benchmarks.solver_networkx
	$(BIN)/python -m benchmarks.agent --quick
	$(BIN)/python -m benchmarks.workers --quick
	$(SUDO) $(BIN)/python -m benchmarks.controller --quick

pins: .venv/installed-dev
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.10 --no-header \
		--no-annotate --all-extras pyproject.toml --output-file requirements.txt

.venv/installed: $(BUILD_INPUTS) | lab-packages
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.txt --editable .
	touch $@

.venv/installed-dev: $(BUILD_INPUTS) | lab-packages
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.txt --editable '.[dev]'
	touch .venv/installed $@

$(ETSY_STATSD): | .venv/installed-dev
	@command -v npm >/dev/null || sh build_support/debian_packages.sh nodejs npm
	npm install --prefix .venv/etsy --silent --no-package-lock --no-save --no-audit \
		--ignore-scripts --omit=optional statsd@0.9.0

$(ROUTERS): | .venv/installed-dev
	sh build_support/unpack_debian_packages.sh .venv/routers pimd igmpproxy

$(PROMETHEUS): | .venv/installed-dev
	sh build_support/unpack_debian_packages.sh .venv/prometheus prometheus

lab-packages:
	@sh build_support/debian_packages.sh $(LAB_PACKAGES)

test-packages:
	@sh build_support/debian_packages.sh $(TEST_PACKAGES)
