.DEFAULT_GOAL := help
PYTHON := target/python
NODE := tools/node_modules
WEB := src/admin/page src/cli/demo/gallery.js benches/chain/service.cjs tests/sites tests/dialects
THUMBOR := target/thumbor
NEXT := target/sites/next
# The last release, which an upgrade starts from.
RELEASED := 7951fe332d7eb8c9b17560397fdb40f44b8b671e
OLD := target/released/$(RELEASED)
BENCH := NODE_PATH=$(CURDIR)/$(NODE) PYTHONPATH=benches/transcode $(PYTHON)/bin/python -B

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
test: $(PYTHON)/test ## Run every test
	@scripts/prerequisites test
	cargo test --locked

.PHONY: test-sites
test-sites: $(if $(RENDITION_BINARY),,build) $(PYTHON)/sites $(NEXT)/built ## Real applications in Chromium, directly and through a chain; [ONLY=django|mediawiki|next|wordpress]
	@scripts/prerequisites sites
	$(PYTHON)/bin/python -B tests/sites/main.py $(ONLY)

.PHONY: test-dialects
test-dialects: $(if $(RENDITION_BINARY),,build) $(THUMBOR)/installed $(NODE)/installed ## Compare with a real thumbor, and try the URLs of libthumbor and of imgproxy's client
	NODE_PATH=$(CURDIR)/$(NODE) $(THUMBOR)/bin/python -B tests/dialects/main.py

.PHONY: test-upgrade
test-upgrade: $(OLD)/rendition ## Open the last release's disk cache, and chain with it as parent and as child
	RENDITION_RELEASED=$(CURDIR)/$< cargo test --locked --test upgrade

.PHONY: fuzz
fuzz: ## Fuzz every parser with libFuzzer and AddressSanitizer, on Linux; [FUZZ_SECONDS=60] [ONLY=TARGET]
	@scripts/prerequisites build
	tests/fuzz/run $(or $(FUZZ_SECONDS),60) $(ONLY)

.PHONY: lint
lint: $(PYTHON)/lint $(NODE)/installed ## Check formatting and licences, and lint with warnings as errors
	@scripts/prerequisites lint
	cargo fmt --check
	cargo clippy --locked --all-targets --test upgrade -- -D warnings
	$(PYTHON)/bin/python scripts/licences.py >/dev/null
	shellcheck .ci/run scripts/package scripts/prerequisites deploy/debian/p* tests/fixtures/pictures/make tests/fuzz/run
	$(PYTHON)/bin/ruff format --no-cache --line-length 120 --check benches scripts tests/dialects tests/sites
	$(PYTHON)/bin/ruff check --no-cache --line-length 120 benches scripts tests/dialects tests/sites
	for folder in benches/transcode benches/chain benches/hits benches/plan scripts tests/dialects tests/sites tests/sites/apps/django/album; do \
		MYPYPATH=benches/transcode $(PYTHON)/bin/mypy --strict --cache-dir target/mypy $$folder/*.py || exit; \
	done
	$(NODE)/.bin/biome ci --indent-style=space --line-width=120 --css-formatter-enabled=false --error-on-warnings $(WEB)
	$(NODE)/.bin/tsc --project tools

.PHONY: package
package: build ## Build a .deb and a tarball in target/package
	@scripts/prerequisites python3:python3
	@scripts/package

.PHONY: soak
soak: build ## Four minutes (or SOAK_SECONDS) of mixed traffic, purges and faults through a chain
	RENDITION_BINARY=target/release/rendition cargo test --locked --bench soak

.PHONY: bench-scale
bench-scale: build ## Memory for huge bodies, a crawl, a million entries and a full cache; [ONLY=downloads|crawl|disk|memory]
	RENDITION_BINARY=target/release/rendition cargo test --locked --bench scale -- $(ONLY)

.PHONY: bench-hits
bench-hits: build $(PYTHON)/bench ## Hits a second, p99 and memory against nginx, Varnish and H2O; [ONLY=deployed|handshakes|rate|disk|saturated|memory]
	@scripts/prerequisites nginx:nginx-light varnishd:varnish h2o:h2o wrk:wrk h2load:nghttp2-client openssl:openssl
	$(BENCH) benches/hits/main.py $(if $(ONLY),--only $(ONLY))

.PHONY: bench-dialects
bench-dialects: build $(PYTHON)/bench ## The CPU of a hit under each dialect's URL, against one under our own
	@scripts/prerequisites wrk:wrk
	$(BENCH) benches/hits/dialects.py

.PHONY: bench-solvers
bench-solvers: ## Speed, memory and distance from the lower bound of the placement solvers
	cargo bench --bench solvers

.PHONY: bench-transcode
bench-transcode: $(PYTHON)/bench ## CPU and bytes against libvips, and loss in deriving; PHOTOS=DIR [ONLY=cpu|cold|derived|score|large|animated]
	@test -n "$(PHOTOS)" || { echo "Name a folder of JPEG photos: make bench-transcode PHOTOS=DIR" >&2; exit 2; }
	@scripts/prerequisites build
	cargo build --release --locked --bin rendition --example ssimulacra2
	$(BENCH) benches/transcode/main.py "$(PHOTOS)" $(if $(ONLY),--only $(ONLY))

.PHONY: bench-chain
bench-chain: build $(PYTHON)/bench $(NODE)/installed ## Three nodes against three nginx caches before sharp; PHOTOS=DIR [FLAGS=--help]
	@test -n "$(PHOTOS)" || { echo "Name a folder of JPEG photos: make bench-chain PHOTOS=DIR" >&2; exit 2; }
	@scripts/prerequisites nginx:nginx-light
	$(BENCH) benches/chain/main.py "$(PHOTOS)" $(FLAGS)

.PHONY: bench-burst
bench-burst: build $(PYTHON)/bench $(NODE)/installed ## 40 cold photos at once, against nginx before sharp; PHOTOS=DIR [FLAGS=--help]
	@test -n "$(PHOTOS)" || { echo "Name a folder of JPEG photos: make bench-burst PHOTOS=DIR" >&2; exit 2; }
	@scripts/prerequisites nginx:nginx-light
	$(BENCH) benches/chain/burst.py "$(PHOTOS)" $(FLAGS)

.PHONY: bench-workers
bench-workers: build $(PYTHON)/bench ## The CPU that confinement costs, and the time that decoding a download saves; PHOTOS=DIR [FLAGS=--help]
	@test -n "$(PHOTOS)" || { echo "Name a folder of JPEG photos: make bench-workers PHOTOS=DIR" >&2; exit 2; }
	$(BENCH) benches/chain/workers.py "$(PHOTOS)" $(FLAGS)

# This shares the dependencies that are already built. A setting of its own keeps cargo from taking
# one tree's build of the package for the other's.
$(OLD)/rendition:
	@scripts/prerequisites build
	@git cat-file -e $(RELEASED) || { echo "This needs the repository's history: git fetch --unshallow" >&2; exit 2; }
	rm -rf $(OLD) && mkdir -p $(OLD)/source
	git archive $(RELEASED) | tar -x -C $(OLD)/source
	cargo build --locked --manifest-path $(OLD)/source/Cargo.toml --target-dir target \
		--config profile.dev.package.rendition.codegen-units=255
	mv target/debug/rendition $@

.PHONY: bench-plan
bench-plan: build $(PYTHON)/bench ## What copies ahead of demand gain and cost on a trace; TRACE=FILE [ONLY=simulated|live|join]
	@test -n "$(TRACE)" || { echo "Name a trace, as docs/placement.md describes it: make bench-plan TRACE=FILE" >&2; exit 2; }
	$(BENCH) benches/plan/main.py "$(TRACE)" $(if $(ONLY),--only $(ONLY))

$(NODE)/installed: tools/package-lock.json
	@scripts/prerequisites node:nodejs npm:npm
	npm --prefix tools ci --no-audit --no-fund
	@touch $@

$(THUMBOR)/installed: tools/dialects.txt
	@python3 -c 'import ensurepip' 2>/dev/null || scripts/prerequisites python3-venv:python3-venv
	python3 -m venv $(THUMBOR)
	$(THUMBOR)/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@

$(NEXT)/built: $(shell find tests/sites/apps/next -type f)
	@scripts/prerequisites node:nodejs npm:npm
	rm -rf $(NEXT) && mkdir -p $(NEXT) && cp -R tests/sites/apps/next/. $(NEXT)
	npm --prefix $(NEXT) ci --no-audit --no-fund
	cd $(NEXT) && NEXT_TELEMETRY_DISABLED=1 node_modules/.bin/next build
	@touch $@

$(PYTHON)/lint: tools/bench.txt tools/sites.txt
$(PYTHON)/test $(PYTHON)/lint $(PYTHON)/bench $(PYTHON)/sites: $(PYTHON)/%: tools/%.txt
	@python3 -c 'import ensurepip' 2>/dev/null || scripts/prerequisites python3-venv:python3-venv
	python3 -m venv $(PYTHON)
	$(PYTHON)/bin/pip install --quiet --disable-pip-version-check -r tools/$*.txt
	@touch $@
