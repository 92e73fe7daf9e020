.DEFAULT_GOAL := help
PYTHON := target/python
NODE := benches/chain/node_modules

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
lint: $(PYTHON)/installed $(NODE)/installed ## Check formatting, and lint with warnings as errors
	@scripts/prerequisites lint
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	shellcheck .ci/run scripts/*
	$(PYTHON)/bin/ruff format --check benches
	$(PYTHON)/bin/ruff check benches
	$(PYTHON)/bin/mypy --strict --cache-dir target/mypy benches/transcode
	MYPYPATH=benches/transcode $(PYTHON)/bin/mypy --strict --cache-dir target/mypy benches/chain/*.py
	npm --prefix benches/chain run --silent lint

.PHONY: soak
soak: build ## Four minutes (or SOAK_SECONDS) of mixed traffic, purges and faults through a chain
	RENDITION_BINARY=target/release/rendition cargo test --locked --bench soak

.PHONY: bench-scale
bench-scale: build ## Memory for huge bodies and a crawl, and start-up with many entries on disk
	RENDITION_BINARY=target/release/rendition cargo test --locked --bench scale

.PHONY: bench-hits
bench-hits: build $(PYTHON)/installed ## Hits a second, p99 and memory against nginx and Varnish; [ONLY=rate|disk|saturated|memory]
	@scripts/prerequisites nginx:nginx-light varnishd:varnish wrk:wrk
	PYTHONPATH=benches/transcode $(PYTHON)/bin/python -B benches/hits/main.py $(if $(ONLY),--only $(ONLY))

.PHONY: bench-solvers
bench-solvers: ## Speed, memory and distance from the lower bound of the placement solvers
	cargo bench --bench solvers

.PHONY: bench-transcode
bench-transcode: $(PYTHON)/installed ## CPU and bytes against libvips, and loss in deriving; PHOTOS=DIR [ONLY=cold|derived|large]
	@test -n "$(PHOTOS)" || { echo "Name a folder of JPEG photos: make bench-transcode PHOTOS=DIR" >&2; exit 2; }
	@scripts/prerequisites build
	cargo build --release --locked --bin rendition --example ssimulacra2
	$(PYTHON)/bin/python -B benches/transcode/main.py "$(PHOTOS)" $(if $(ONLY),--only $(ONLY))

.PHONY: bench-chain
bench-chain: build $(PYTHON)/installed $(NODE)/installed ## Three nodes against three nginx caches before sharp; PHOTOS=DIR [FLAGS=--help]
	@test -n "$(PHOTOS)" || { echo "Name a folder of JPEG photos: make bench-chain PHOTOS=DIR" >&2; exit 2; }
	@scripts/prerequisites nginx:nginx-light
	PYTHONPATH=benches/transcode $(PYTHON)/bin/python -B benches/chain/main.py "$(PHOTOS)" $(FLAGS)

$(NODE)/installed: benches/chain/package-lock.json
	@scripts/prerequisites node:nodejs npm:npm
	npm --prefix benches/chain ci --no-audit --no-fund
	@touch $@

$(PYTHON)/installed: benches/transcode/requirements.txt
	@python3 -c 'import ensurepip' 2>/dev/null || scripts/prerequisites python3-venv:python3-venv
	python3 -m venv $(PYTHON)
	$(PYTHON)/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@
