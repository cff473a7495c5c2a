# make test   installs what is missing, then runs every test with the race detector
# make fuzz   runs each fuzz target for FUZZTIME, 15s by default
# make lint   runs the linter and go vet, and builds the SDK for macOS and Windows too
# make build  builds ./taskweir
# make dist   builds release archives and their checksums in dist/
# make bench  measures Taskweir beside its peers; ARGS=-h lists the flags
# make soak   runs a million tasks through 200 faults; ARGS='-seed 7' repeats a schedule
# make baselines  records the Go API, command line, HTTP routes and metrics as promised; FORCE=1 lets promises go
# make kept-data  writes the archive of the current storage format; FORCE=1 replaces it

GOLANGCI_LINT_VERSION := v2.15.0
NATS_CLI_VERSION      := v0.5.0

FUZZTIME ?= 15s

VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

TOOLS := $(CURDIR)/.tools
export PATH := $(TOOLS):$(PATH)

# Every Go module in the repository: ./... does not reach into nested ones.
MODULES := $(patsubst %/go.mod,%,$(shell find . -name go.mod -not -path '*/node_modules/*' -not -path '*/testdata/*' -not -path './.*'))

# in-modules runs a command in each module, and stops at the first failure.
in-modules = for module in $(MODULES); do (cd $$module && $(1)) || exit 1; done

.PHONY: build dist bench fuzz soak baselines kept-data test lint fmt test-tools linter

build:
	go build -o taskweir ./cmd/taskweir

dist:
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; name="taskweir-$(VERSION)-$$os-$$arch"; \
		echo "$$name"; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -trimpath \
			-ldflags "-s -w -X github.com/taskweir/taskweir/cmd/taskweir/internal/cli.release=$(VERSION)" -o "dist/$$name/" ./cmd/taskweir; \
		cp -R LICENSE README.md docs examples deployments "dist/$$name"; \
		if [ $$os = windows ]; then (cd dist && zip -qr "$$name.zip" "$$name"); else tar -czf "dist/$$name.tar.gz" -C dist "$$name"; fi; \
		rm -r "dist/$$name"; \
	done
	cd dist && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) taskweir-* >SHA256SUMS

# The nested modules run Taskweir as processes, and -race would compile their large libraries a second time.
# Their results must not be cached, as Go does not watch the files that they read outside their modules.
test: test-tools linter
	$(call in-modules,go test $$([ $$module = . ] && echo -race || echo -count=1) -timeout 20m ./...)

# go test fuzzes one target at a time.
fuzz:
	@grep -roE --include='*_test.go' '^func Fuzz[A-Za-z]+' . | while IFS=': ' read -r file _ target; do \
		echo "$$target in $$file"; \
		go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")" || exit 1; \
	done

lint: linter
	$(call in-modules,golangci-lint run --allow-parallel-runners ./...)
	$(call in-modules,go vet ./... && go build -o /dev/null ./...)
	GOOS=darwin GOARCH=arm64 go build ./client/... ./worker/...
	GOOS=windows GOARCH=amd64 go build ./client/... ./worker/...

fmt: linter
	$(call in-modules,golangci-lint fmt ./...)

# Graphile Worker needs Node 22.18. Without micromamba to get one, the harness says what to install.
new-node = node -e 'const [major, minor] = process.versions.node.split(".").map(Number); process.exit(major * 1000 + minor >= 22018 ? 0 : 1)'

# Debian keeps initdb off PATH. The harness is built first, so that signals reach it.
bench: export PATH := $(TOOLS)/node22/bin:$(PATH)
bench:
	@.ci/install system redis-server redis-server redis
	@.ci/install system node nodejs node
	@.ci/install system npm npm node
	@$(new-node) || ! command -v micromamba >/dev/null || micromamba create -q -y -p "$(TOOLS)/node22" -c conda-forge 'nodejs>=22.18,<23' >&2 || true
	@ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || .ci/install system pg_config postgresql postgresql
	@cd test/bench/node && { npm ls >/dev/null 2>&1 || npm install --no-audit --no-fund >&2; }
	@cd test/bench && go build -o "$(TOOLS)/bench" . && exec "$(TOOLS)/bench" $(ARGS)

soak:
	@.ci/install system redis-server redis-server redis
	go test ./test/faults -run TestPromises -count 1 -v -timeout 2h -seed 0 -faults 200 -tasks 1000000 -pace 0.4 $(ARGS)

baselines:
	go test ./test/compat -count 1 -run 'TestGoAPI|TestCommandLine|TestHTTPRoutes|TestMetrics' -record $(if $(FORCE),-force)

kept-data:
	go test ./test/compat -count 1 -run TestKeptData -record $(if $(FORCE),-force)

test-tools:
	@.ci/install system python3 python3 python
	@.ci/install system redis-server redis-server redis
	@.ci/install system node nodejs node
	@.ci/install system npm npm node
	@.ci/install system nc netcat-openbsd netcat
	@.ci/install system curl curl curl
	@.ci/install system openssl openssl openssl
	@.ci/install system chromium chromium chromium
	@.ci/install go "$(TOOLS)" github.com/nats-io/natscli/nats $(NATS_CLI_VERSION)

linter:
	@.ci/install go "$(TOOLS)" github.com/golangci/golangci-lint/v2/cmd/golangci-lint $(GOLANGCI_LINT_VERSION)
