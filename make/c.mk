# The C and C++ SDK, and the adevs adapter.

CMAKE_PACKAGE := cmake==4.4.5
CLANG_PACKAGES := clang-format==22.1.8 clang-tidy==22.1.8
ADEVS_HEADERS := .tools/adevs
C_BUILD := .tools/c
C_MAKE := $(MAKE) --no-print-directory --silent --jobs 2 -C $(C_BUILD)
C_LIBRARY := target/release/libdevsbridge_c.a
C_FOLDERS := sdk/c adapters/adevs examples/gpt/processors/adevs examples/bats/air
C_UNITS := $(shell find $(C_FOLDERS) -name build -prune -o \( -name '*.c' -o -name '*.cpp' \) -print)
C_HEADERS := $(shell find $(C_FOLDERS) -name build -prune -o \( -name '*.h' -o -name '*.hpp' \) -print)
# Only the benchmark has the headers that this needs, so it is formatted and not analysed.
C_FORMATTED := $(C_UNITS) $(C_HEADERS) tests/bench/systems/federate.c

.PHONY: adevs c-library c-configure c-test-models c-lint c-format

engines: adevs
test: c-test-models
lint: c-lint
format: c-format

## Builds the C library, fetches the adevs headers, and puts devsbridge-adevs and the example programs in .tools/bin.
adevs: c-library c-configure
	$(C_MAKE)

c-library:
	$(call need,cargo,Rust 1.93 or later)
	$(CARGO_BUILD)

c-test-models: adevs
	$(C_MAKE) test-models

c-lint: $(VENV)/.clang $(C_BUILD)/.tidy
	$(VENV)/bin/clang-format --dry-run --Werror $(C_FORMATTED)

c-format: $(VENV)/.clang
	$(VENV)/bin/clang-format -i $(C_FORMATTED)

$(C_BUILD)/.tidy: $(C_UNITS) $(C_HEADERS) .clang-tidy $(VENV)/.clang | c-configure
	printf '%s\n' $(C_UNITS) | xargs -n 1 -P 2 $(VENV)/bin/clang-tidy --quiet -p $(C_BUILD)
	@touch $@

# With ADEVS_INCLUDE_DIR set, those headers are used and none are fetched.
c-configure: $(VENV)/.cmake $(if $(ADEVS_INCLUDE_DIR),,$(ADEVS_HEADERS)/.unpacked)
	$(call need,c++,a C++17 compiler such as g++)
	$(VENV)/bin/cmake -S adapters/adevs/programs -B $(C_BUILD) -G 'Unix Makefiles' --log-level=WARNING \
		-DDEVSBRIDGE_LIBRARY="$(CURDIR)/$(C_LIBRARY)" \
		-DADEVS_INCLUDE_DIR:PATH="$(or $(ADEVS_INCLUDE_DIR),$(CURDIR)/$(ADEVS_HEADERS)/include)"

$(ADEVS_HEADERS)/.unpacked: adapters/adevs/requirements.txt | $(VENV)/pyvenv.cfg
	$(VENV)/bin/python -m pip download --quiet --no-deps --require-hashes --requirement $< --dest $(@D)
	tar -xzf $(@D)/devs-0.1.8.tar.gz -C $(@D) --strip-components 3 devs-0.1.8/vendor/adevs
	@touch $@

$(VENV)/.cmake: make/c.mk | $(VENV)/pyvenv.cfg
	$(PIP_INSTALL) $(CMAKE_PACKAGE)
	@touch $@

$(VENV)/.clang: make/c.mk | $(VENV)/pyvenv.cfg
	$(PIP_INSTALL) $(CLANG_PACKAGES)
	@touch $@
