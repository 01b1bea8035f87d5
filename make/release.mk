# The wheels, and the tests that install the project outside the checkout.

DIST ?= dist
RELEASE_PACKAGES := hatchling==1.33.0 maturin==1.16.0
ADAPTER_WHEELS := $(addprefix adapters/,xdevs-py pypdevs simpy fmi)
PROGRAM_WHEELS := broker/cli adapters/xdevs-rs
WHEEL_PROFILE ?= dist
WHEELHOUSE := .tools/wheelhouse

.PHONY: wheels python-wheels adapter-wheels program-wheels test-release

test: $(WHEELHOUSE)/.fetched

## Builds every wheel into dist/, or into DIST.
wheels: python-wheels program-wheels

python-wheels: adapter-wheels
	$(call need,cargo,Rust 1.93 or later)
	$(VENV)/bin/python make/gather_licences.py sdk/python/native sdk/python
	set -e; dist="$$(cd "$(DIST)" && pwd)"; cd sdk/python; \
		"$(CURDIR)/$(VENV)/bin/maturin" build --profile $(WHEEL_PROFILE) --out "$$dist"

adapter-wheels: $(VENV)/.release
	set -e; mkdir -p "$(DIST)"; dist="$$(cd "$(DIST)" && pwd)"; for project in $(ADAPTER_WHEELS); do \
		(cd $$project && "$(CURDIR)/$(VENV)/bin/hatchling" build --target wheel --directory "$$dist"); \
	done

program-wheels: $(VENV)/.release
	$(call need,cargo,Rust 1.93 or later)
	set -e; for project in $(PROGRAM_WHEELS); do \
		$(VENV)/bin/python make/gather_licences.py $$project $$project; \
		$(VENV)/bin/maturin build --profile $(WHEEL_PROFILE) --manifest-path $$project/Cargo.toml --out "$(DIST)"; \
	done

## Tries every way to install in docs/install.md, also those that compile Rust. CARGO_TARGET_DIR keeps their builds.
test-release: $(VENV)/.dev $(WHEELHOUSE)/.fetched
	env -u CARGO_TARGET_DIR $(MAKE) --no-print-directory engines
	$(VENV)/bin/pytest tests/release -m ''

$(VENV)/.release: make/release.mk | $(VENV)/pyvenv.cfg
	$(PIP_INSTALL) $(RELEASE_PACKAGES)
	@touch $@

# What the tests' own environments install from others, so that pip needs no network there.
$(WHEELHOUSE)/.fetched: $(VENV)/.release $(VENV)/.packages
	rm -rf $(@D)
	$(VENV)/bin/python -m pip wheel --quiet --wheel-dir $(@D) $(RELEASE_PACKAGES) ./sdk/python ./adapters/xdevs-py
	rm $(@D)/devsbridge*
	@touch $@
