# Every target first installs what it needs; see scripts/setup.

CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/trusted-ari
export PATH := $(CACHE)/bin:$(PATH):$(HOME)/.cargo/bin:/usr/sbin
# Incremental data is of no use to a build that happens once, and takes time to write.
ifdef CI
export CARGO_INCREMENTAL := 0
endif

WASM_CRATES := -p ari-mpc -p ari-agent-wasm -p ari-receipt-wasm -p ari-wasm-tests
FOR_WASM := --target wasm32-unknown-unknown
# These build everything again from a git URL, so they run by themselves, last.
INSTALL_TESTS := $(wildcard wasm-tests/install/*.test.js)
# These download a model server and a model, so `make test` leaves them out.
REAL_TESTS := $(wildcard wasm-tests/real/*.test.js)
JS_TESTS := $(filter-out $(INSTALL_TESTS) $(REAL_TESTS),$(wildcard scripts/*.test.js wasm-tests/*/*.test.js))
NODE_TEST := node --test --test-reporter=spec --test-concurrency=2

MAKE := $(MAKE) --no-print-directory
# Cargo would otherwise take make's count of jobs for its own.
unexport MAKEFLAGS
.PHONY: bench build check demo demo-dispute demo-x402 test lint style clippy test-rust test-js test-install test-real
.PHONY: package page programs compiler tools test-tools

## ari-server and ari-dispute in target/release, and the npm package in agent-wasm/, ready for `npm pack`.
build: package
	cargo build --release -p ari-server -p ari-dispute

## One billed call from the WASM agent to a local provider, then the chat page and the dashboard.
demo: page
	cargo build -p ari-server
	@node scripts/demo.js

## A deposit, paid calls, settlement and a refund, on a local chain.
demo-x402: package
	cargo build -p ari-server -p ari-stand-in --bin ari-server --example stand-in
	@node escrow/demo.js

## An ARI claims a whole hold, and the payer proves the call's usage to a contract on a local chain.
demo-dispute: package
	cargo build -p ari-server -p ari-stand-in -p ari-dispute --bins --example stand-in
	@node escrow/demo-dispute.js

## Time, traffic and memory. BENCH names sections, and --write updates docs/performance.md.
bench: package
	@scripts/setup bench
	cargo build --release -p ari-server -p ari-stand-in -p ari-tests -p ari-dispute \
		--bin ari-server --bin ari-dispute --example stand-in --example bench-agent --example bench-gadgets --bench load
	ARI_BUILD=release node bench/main.js $(BENCH)

## Every check. Steps that wait for the network or a timer, or that use one core, run beside others.
test:
	$(MAKE) -j3 programs package test-tools
	$(MAKE) style test-rust
	$(MAKE) -j2 --output-sync test-js clippy
	$(MAKE) test-install

## Billed calls to a real model, which llama.cpp serves on loopback.
test-real: programs package
	@scripts/setup real
	LLAMA_SERVER=$(CACHE)/llama.cpp/bin/llama-server LLAMA_MODEL=$(CACHE)/SmolLM2-135M-Instruct.gguf \
		$(NODE_TEST) $(REAL_TESTS)

## The quick check after a small change: formatting, lints and types, for native code and TypeScript.
check: tools
	@[ -e agent-wasm/dist/wasm/core.d.ts ] || $(MAKE) package
	cargo fmt --all --check
	npx biome check --error-on-warnings
	node --test --test-reporter=dot scripts/layering.test.js
	npx tsc -p agent-wasm --noEmit
	cargo clippy --workspace --all-targets --locked -- -D warnings

lint: style clippy

style: test-tools package
	cargo fmt --all --check
	npx biome check --error-on-warnings
	npm run --silent check --workspaces --if-present
	npx tsc -p ari-server/dashboard

# Niced, so that it takes only the time that the tests beside it leave.
clippy: test-tools
	nice -n 19 cargo clippy --workspace --all-targets --locked -- -D warnings
	nice -n 19 scripts/with-wasm cargo clippy $(WASM_CRATES) --all-targets $(FOR_WASM) -- -D warnings

# Only ari-mpc has unit tests for WASM. Naming the browser tests' crate too lets both use one build.
test-rust: programs test-tools
	cargo test --workspace --locked
	CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_RUNNER=wasm-bindgen-test-runner \
		scripts/with-wasm cargo test -p ari-mpc -p ari-wasm-tests --lib $(FOR_WASM)

test-js: programs page test-tools
	$(NODE_TEST) $(JS_TESTS)

test-install: programs package test-tools
	$(NODE_TEST) $(INSTALL_TESTS)

package: tools
	scripts/build-wasm
	find agent-wasm/dist -mindepth 1 -maxdepth 1 ! -name wasm -exec rm -r {} +
	npx tsc -p agent-wasm
	node scripts/embed.js
	chmod +x agent-wasm/dist/cli/main.js
	cp LICENSE-APACHE LICENSE-MIT agent-wasm/

# Several test files serve the page, and Vite allows a project one build at a time.
page: package
	npm run --silent build -w web-demo

# The server and the stand-ins for the JavaScript tests, from the very build that `cargo test` uses.
programs: compiler
	cargo test --workspace --locked --no-run

compiler:
	@scripts/setup compiler

tools: compiler
	@scripts/setup build

test-tools: tools
	@scripts/setup test
