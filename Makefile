.DEFAULT_GOAL := help

.PHONY: help
help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

.PHONY: build
build: ## Build target/release/rendition
	@scripts/prerequisites build
	cargo build --release --locked

.PHONY: demo
demo: build ## Run a chain of three with a gallery; ORIGIN=URL|DIR fronts your own pictures
	@cargo run --quiet --release --locked -- demo $(if $(ORIGIN),--origin "$(ORIGIN)")

.PHONY: test
test: ## Run every test
	@scripts/prerequisites test
	cargo test --locked

.PHONY: lint
lint: ## Check formatting, and lint with warnings as errors
	@scripts/prerequisites lint
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	shellcheck .ci/run scripts/*

.PHONY: bench-solvers
bench-solvers: ## Speed, memory and distance from the lower bound of the placement solvers
	cargo bench --bench solvers
