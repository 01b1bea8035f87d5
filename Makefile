# Every target sets up what it needs, in .venv, .tools and the build folders of the checkout. Outside it, the package
# managers fill their usual caches, and Maven installs the Java libraries in ~/.m2.

PYTHON ?= python3
# The tests mostly wait, so more of them run at once than a small machine has cores.
TEST_JOBS ?= 4
VENV := .venv
TOOLS := .tools/bin
GRPCURL := github.com/fullstorydev/grpcurl/cmd/grpcurl@v1.9.3
HELM := helm.sh/helm/v4/cmd/helm@v4.3.2
BUF := buf-bin==1.75.0
BASELINE := proto/baseline.binpb
PYTHON_PROJECTS := sdk/python/pyproject.toml adapters/xdevs-py/pyproject.toml
PIP_INSTALL := $(VENV)/bin/python -m pip install --quiet
CARGO_BUILD := cargo build --release --locked --lib --bins --examples
# The Python package gets a copy and not a link, because the tests of the wheels have the library replaced as others run.
NATIVE_LIBRARY := target/release/libdevsbridge_native.$(if $(filter Darwin,$(shell uname)),dylib,so)
COPY_MODULE := install $(NATIVE_LIBRARY) sdk/python/src/devsbridge/_native.abi3.so

export PATH := $(CURDIR)/$(VENV)/bin:$(CURDIR)/$(TOOLS):$(PATH)
# As in .cargo/config.toml. maturin would otherwise name a file of its own, and so have PyO3 compiled again.
export PYO3_CONFIG_FILE := $(CURDIR)/sdk/python/native/pyo3-config.txt

need = @command -v $(1) >/dev/null || { echo "error: $(1) is missing; install $(2)" >&2; exit 1; }

.PHONY: demo bats build engines test lint format stubs bench bench-programs build-toolchains all-toolchains

## Runs the generator, processor and transducer across Python xDEVS and Rust xDEVS.
demo: build
	target/release/devsbridge run examples/gpt/experiment.toml

## Runs a bat's hunt across six engines and four languages.
bats: engines
	target/release/devsbridge run examples/bats/experiment.toml

## Builds the programs into target/release, and installs the Python packages into .venv.
build: build-toolchains $(VENV)/.packages
	$(CARGO_BUILD)
	@$(COPY_MODULE)
	@# pip compiles no bytecode for an editable package, and with PYTHONDONTWRITEBYTECODE every domain would do so again.
	@$(VENV)/bin/python -m compileall -q sdk/python/src $(wildcard adapters/*/src/devsbridge_*)

## Also builds the other languages' SDKs and adapters, with their programs in .tools/bin. make/ has a file for each.
engines: all-toolchains build

test: engines $(VENV)/.dev $(TOOLS)/grpcurl $(TOOLS)/helm
	cargo test --locked
	$(VENV)/bin/pytest --numprocesses $(TEST_JOBS) --dist worksteal

lint: all-toolchains $(VENV)/.dev
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/buf lint proto
	$(VENV)/bin/buf format --diff --exit-code proto
	$(VENV)/bin/buf breaking proto --against $(BASELINE)
	@$(VENV)/bin/buf breaking $(BASELINE) --against proto >/dev/null || \
		{ echo "error: proto/ has grown; run make stubs, so that the additions are guarded too" >&2; exit 1; }

format: $(VENV)/.dev
	cargo fmt --all
	$(VENV)/bin/ruff format
	$(VENV)/bin/buf format --write proto

## Writes the Python stubs and the baseline again after a change in proto/, unless that would break a client.
stubs: $(VENV)/.dev
	$(VENV)/bin/buf breaking proto --against $(BASELINE)
	$(VENV)/bin/buf build proto --exclude-source-info --output $(BASELINE)
	$(VENV)/bin/python sdk/python/generate_stubs.py

## Measures devsbridge beside engines alone, HELICS and mosaik. BENCH takes options, such as --quick.
bench: bench-programs $(VENV)/.bench
	$(VENV)/bin/python tests/bench/compare.py --binaries target/dist $(BENCH)

bench-programs: engines
	cargo build --profile dist --locked --example devstone --features devsbridge-xdevs-rs/_parallel
	cp target/dist/examples/devstone target/dist/examples/devstone-parallel
	cargo build --profile dist --locked --bins --example devstone --example kernel_scale

build-toolchains:
	@sh make/toolchains.sh $(PYTHON) build

all-toolchains:
	@sh make/toolchains.sh $(PYTHON) engines

$(VENV)/pyvenv.cfg:
	$(call need,$(PYTHON),Python 3.10 or later)
	$(PYTHON) -m venv $(VENV)

# Cargo goes first, to show its progress. pip then finds the crates compiled.
$(VENV)/.packages: $(PYTHON_PROJECTS) | $(VENV)/pyvenv.cfg
	$(call need,cargo,Rust 1.93 or later)
	$(CARGO_BUILD)
	$(PIP_INSTALL) --editable sdk/python --editable adapters/xdevs-py
	@touch $@

$(VENV)/.dev: $(VENV)/.packages Makefile tests/e2e/requirements.txt
	$(PIP_INSTALL) --editable 'sdk/python[dev]' --requirement tests/e2e/requirements.txt $(BUF)
	@touch $@

$(VENV)/.bench: $(VENV)/.packages tests/bench/requirements.txt
	$(PIP_INSTALL) --requirement tests/bench/requirements.txt
	@touch $@

$(TOOLS)/grpcurl:
	$(call need,go,Go 1.21 or later; the tests build grpcurl with it)
	GOBIN="$(CURDIR)/$(TOOLS)" go install $(GRPCURL)

$(TOOLS)/helm:
	$(call need,go,Go 1.26 or later; the tests build helm with it)
	GOBIN="$(CURDIR)/$(TOOLS)" nice go install $(HELM)

include $(wildcard make/*.mk)
