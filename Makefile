# Each target installs what it needs first; see scripts/install-deps.

# sudo drops the environment, and the tests read these.
AS_ROOT := sudo --preserve-env=CI,RUST_BACKTRACE,ASAN_OPTIONS,SOAK_MINUTES
SUDO := $(if $(filter 0,$(shell id -u)),,$(AS_ROOT))
CARGO := scripts/cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
VENV := $(TARGET)/venv/bin

# The labs need root. Cargo builds as the user, and runs only the test binaries through sudo.
RUNNER := $(if $(SUDO),--config 'target."cfg(unix)".runner="$(SUDO)"')

.PHONY: bench build deb demo faults fuzz lint memcheck model soak test

build:
	@scripts/install-deps build
	$(CARGO) build --release

demo: build
	$(SUDO) "$(TARGET)/release/plait" demo

deb: build
	@scripts/install-deps deb
	packaging/notices >"$(TARGET)/notices"
	packaging/build-deb "$(TARGET)/release/plait" "$(TARGET)/notices" "$(TARGET)/deb"

# Options go in BENCH, as in `make bench BENCH="--quick --vpp /opt/vpp/bin/vpp"`.
bench:
	@scripts/install-deps bench
	$(CARGO) build --release -p plait -p plait-perf
	$(SUDO) "$(TARGET)/release/plait-bench" run --out "$(TARGET)/bench" $(BENCH)

lint:
	@scripts/install-deps lint
	"$(VENV)/ruff" format --check perf
	"$(VENV)/ruff" check perf
	"$(VENV)/mypy"
	packaging/notices >/dev/null
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(ASIDE) --workspace --all-targets --features plait-fuzz/libfuzzer -- -D warnings

model:
	@scripts/install-deps build
	$(CARGO) test $(ASIDE) -p plait-dataplane --features loom --lib model

# The labs mostly wait, so the lints and the model checker take the time that they leave.
test:
	@scripts/install-deps test
	$(CARGO) test --workspace --no-run
	nice -n 19 $(MAKE) lint model ASIDE='--target-dir "$(TARGET)/aside"' >"$(TARGET)/aside.log" 2>&1 & \
	$(CARGO) $(RUNNER) test --workspace --no-fail-fast; suite=$$?; \
	wait $$!; aside=$$?; cat "$(TARGET)/aside.log"; [ $$suite = 0 ] && [ $$aside = 0 ]

# The long checks of docs/testing.md.
fuzz:
	@scripts/install-deps build
	scripts/fuzz $(FUZZ)

faults:
	@scripts/install-deps build
	scripts/plant-faults

memcheck:
	@scripts/install-deps test
	scripts/memcheck $(RUNNER)

soak:
	@scripts/install-deps test
	$(CARGO) $(RUNNER) test --workspace --test multihoming -- --ignored --nocapture soak
