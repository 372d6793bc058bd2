# `make help` lists the targets. Each one installs what it needs, into .tools where it can.

SHELL := bash
export PATH := $(CURDIR)/.tools/bin:$(CURDIR)/.tools/venv/bin:$(CURDIR)/node_modules/.bin:$(PATH):/usr/sbin

TARGET_DIR := $(abspath $(or $(CARGO_TARGET_DIR),target))
DEBUG_BIN := $(TARGET_DIR)/debug/atgate
RELEASE_BIN := $(TARGET_DIR)/release/atgate

# The Debian packages of the programs that the tests run against.
SYSTEM_PACKAGES := buildah chromium curl glewlwyd libfaketime libhttp-daemon-perl libnss-wrapper nghttp2-client nginx-light prometheus redis-server systemd

# The tests mostly wait on other processes, so more workers than cores pay off.
WORKERS ?= 4
PYTEST := ATGATE_BIN=$(DEBUG_BIN) pytest --numprocesses $(WORKERS) --dist loadfile

.PHONY: help demo install test test-rust test-e2e test-cluster test-vectors stress soak loadtest bench lint lint-rust lint-other
.PHONY: bench-micro code-order fuzz mutants format debug release cmake test-tools lint-tools
.NOTPARALLEL:

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile

demo: cmake ## Run an issuer, a sample API and the proxy on loopback
	cargo run --locked --package atgate -- demo $(ARGS)

install: cmake ## Build the release binary and put it in ~/.cargo/bin, or in PREFIX/bin
	cargo install --locked --path crates/atgate $(if $(PREFIX),--root "$(PREFIX)")

test: test-tools test-rust test-e2e ## Run the Rust tests, then the end-to-end tests

test-rust: test-tools debug ## Run the Rust tests
	cargo test --locked --workspace

test-e2e: test-tools debug ## Run the end-to-end tests
	$(PYTEST) -m "not slow and not soak" $(ARGS)

test-cluster: $(if $(ATGATE_BIN),,debug) ## Test the chart and the Kustomize files on a real Kubernetes cluster
	@scripts/install-system-packages buildah curl prometheus redis-server
	@scripts/install-tools python kubernetes
	ATGATE_BIN=$(or $(ATGATE_BIN),$(DEBUG_BIN)) tests/cluster/run $(ARGS)

test-vectors: debug ## Run the tests of the published vectors in the folder ATGATE_VECTORS
	@[[ -d "$$ATGATE_VECTORS" ]] || { echo "Set ATGATE_VECTORS to the folder that holds rfc7520/ and jwks/." >&2; exit 2; }
	ATGATE_VECTORS=$$(cd "$$ATGATE_VECTORS" && pwd) cargo test --locked --workspace --tests -- --ignored

stress: test-tools debug ## Run the slow tests
	$(PYTEST) -m "slow and not soak" $(ARGS)

soak: test-tools release ## Watch the release binary's memory under load, for ATGATE_SOAK_SECONDS
	ATGATE_BIN=$(RELEASE_BIN) pytest -s -m soak tests/soak

loadtest: release ## Run the k6 scripts against the release binary on loopback
	@scripts/install-tools python
	ATGATE_BIN=$(RELEASE_BIN) PYTHONPATH=tests python loadtest/run.py $(ARGS)

fuzz: cmake ## Fuzz each parser, or those in ARGS, for FUZZ_SECONDS (600)
	fuzz/run $(ARGS)

mutants: cmake ## Look for changes to the token, oauth, routes and gate crates that no test notices
	@command -v cargo-mutants >/dev/null || cargo install --locked --debug --root .tools cargo-mutants@27.1.0
	cargo mutants --output $(TARGET_DIR) $(ARGS) --package atgate-token --package atgate-oauth --package atgate-routes --package atgate-gate

bench: release ## Compare with Envoy, HAProxy and nginx, and rewrite docs/performance.md; ARGS=--help
	@scripts/install-system-packages curl haproxy nghttp2-client nginx-light wrk
	@scripts/install-tools python
	cargo build --locked --release --package atgate-micro --features rival
	python -m benches.compare --atgate $(RELEASE_BIN) $(ARGS)

code-order: cmake ## Record which functions usual deployments run, so that the linker puts them side by side
	@scripts/install-system-packages binutils nghttp2-client valgrind
	@scripts/install-tools python
	cargo rustc --locked --release --package atgate --bin atgate -- -C strip=none
	ATGATE_BIN=$(RELEASE_BIN) PYTHONPATH=tests python scripts/order_code.py

bench-micro: cmake ## Time parsing, verifying and deciding, and count allocations; ARGS names groups
	cargo run --locked --release --package atgate-micro --features rival --bin timings -- $(ARGS)
	cargo run --locked --release --package atgate-micro --features rival --bin allocations

lint: lint-other lint-rust ## Run every formatter's check and every linter

lint-rust: cmake lint-tools
	cargo fmt --all --check
	cargo deny --locked check bans licenses sources
	cargo clippy --locked --workspace --all-targets -- -D warnings

lint-other: lint-tools
	scripts/lint

format: lint-tools ## Format the Rust and Python code
	cargo fmt --all
	ruff check --fix-only --quiet
	ruff format

# The same targets as `cargo test`, hence the same features, so that no dependency compiles twice.
debug: cmake
	cargo build --locked --workspace --bins --tests

release: cmake ## Build target/release/atgate
	cargo build --locked --release --package atgate

cmake:
	@scripts/install-tools cmake

test-tools: cmake
	@scripts/install-system-packages $(SYSTEM_PACKAGES)
	@scripts/install-tools python node kubernetes proxies grpc

lint-tools:
	@scripts/install-tools python lint node
