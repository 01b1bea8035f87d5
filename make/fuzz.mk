# Fuzzing of the parsers, with libFuzzer. It needs a C++ compiler and no other tool.

FUZZ_SECONDS ?= 60
FUZZ_TARGETS ?= $(basename $(notdir $(wildcard tests/fuzz/src/bin/*.rs)))
FUZZ_OUT := target/fuzz
# Naming the target keeps the instrumentation out of build scripts.
FUZZ_HOST = $(shell rustc --print host-tuple)
FUZZ_COVERAGE := level=4 inline-8bit-counters pc-table trace-compares
FUZZ_RUSTFLAGS := --cfg fuzzing -Cpasses=sancov-module $(FUZZ_COVERAGE:%=-Cllvm-args=-sanitizer-coverage-%)
FUZZ_SOURCES := $(wildcard tests/fuzz/src/bin/*.rs)
FUZZ_EXAMPLES_cdpp_model := $(wildcard adapters/cdpp/src/conformance/*.ma examples/*/*.ma)
FUZZ_EXAMPLES_xml := $(wildcard examples/*/*.xml)

.PHONY: fuzz fuzz-build fuzz-lint fuzz-format

lint: fuzz-lint
format: fuzz-format

## Fuzzes each of FUZZ_TARGETS for FUZZ_SECONDS. It stops at the first fault, and leaves the input in target/fuzz.
fuzz: $(FUZZ_TARGETS:%=fuzz-run-%)

fuzz-run-%: fuzz-build
	mkdir -p $(FUZZ_OUT)/corpus/$*
	cp tests/fuzz/seeds/$*/* $(FUZZ_EXAMPLES_$*) $(FUZZ_OUT)/corpus/$*
	$(FUZZ_OUT)/$(FUZZ_HOST)/debug/$* $(FUZZ_OUT)/corpus/$* -dict=tests/fuzz/dictionaries/$*.dict \
		-max_total_time=$(FUZZ_SECONDS) -max_len=4096 -timeout=10 -rss_limit_mb=1024 \
		-artifact_prefix=$(FUZZ_OUT)/$*- -print_final_stats=1

# The workspace's lock file is the starting point, so that the versions fuzzed are the versions shipped.
fuzz-build:
	$(call need,c++,a C++17 compiler such as g++)
	cp Cargo.lock tests/fuzz
	RUSTFLAGS='$(FUZZ_RUSTFLAGS)' cargo build --manifest-path tests/fuzz/Cargo.toml --target $(FUZZ_HOST) \
		--target-dir $(FUZZ_OUT) $(FUZZ_TARGETS:%=--bin %)

# The checks themselves are compiled and run on the seeds by the tests of adapters/cdpp and broker/xml.
fuzz-lint:
	rustfmt --edition 2024 --check $(FUZZ_SOURCES)

fuzz-format:
	rustfmt --edition 2024 $(FUZZ_SOURCES)
