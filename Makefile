SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.DEFAULT_GOAL := help
.NOTPARALLEL:

export CGO_ENABLED ?= 0
# Property tests repeat exactly. Set RAPID_SEED=0 to explore with a random seed.
export RAPID_SEED ?= 1

CHART_VERSION := $(shell sed -n 's/^version: //p' charts/wayleave/Chart.yaml)
VERSION ?= $(shell git describe --tags --match 'v*' --dirty 2>/dev/null || echo v$(CHART_VERSION)-g$$(git rev-parse --short HEAD 2>/dev/null || echo 0))
LDFLAGS := -s -w -X wayleave.dev/wayleave/internal/version.Version=$(VERSION)
IMAGE ?= wayleave-controller:dev
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
GENERATED := api/v1alpha1/zz_generated.deepcopy.go controllers/kueue/kueueapi/zz_generated.deepcopy.go config/crd/bases config/rbac/role.yaml config/webhook/manifests.yaml charts/wayleave/generated
REAL_SUITES := ./test/e2e ./test/fault ./test/install
# These run the controller and the webhook in the test's own process, and need KUBEBUILDER_ASSETS.
IN_PROCESS_SUITES := ./pkg/wayleavetest
# These need more than Go, and have targets of their own.
OTHER_SUITES := ./test/nodes ./test/monitoring
# Four tests at a time keep two cores busy. With more, requests begin to time out.
SUITE_FLAGS := -count=1 -p 1 -parallel 4 -timeout 30m
# The tests that keep the most goroutines busy at once.
CONCURRENT_TESTS := TestParallelArrivals|TestWebhook|TestFailedAndAmbiguousWrites|TestTwoThatBothBelieveTheyLead|TestRotationUnderTraffic|TestBackupAndRestore

# $(call tested,PATTERNS) lists the packages that have tests.
tested = $$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' $(1))
# $(call tool,NAME) is a pinned tool, built on first use.
tool = "$$(hack/tool.sh $(1))/$(1)"

##@ Try it

.PHONY: help try demo demo-traffic up
help: ## List the targets.
	@awk -F ':.*## ' '/^##@/ {print "\n" substr($$0, 5)} /^[a-z-]+:.*## / {printf "  %-16s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

try: ## Decide generated traffic under three policies, with no cluster and nothing to download.
	@go run ./hack/try

demo: bin/local-cluster ## Show an admission, a refusal, a preemption and a denial on a real API server.
	@exec bin/local-cluster demo

demo-traffic: build ## Show a pod keep its bandwidth under a flood from another node, with no gateway. Needs Linux and root.
	@hack/test-nodes.sh '$(VERSION)' --no-release -run '^TestTraffic$$' -traffic $(CURDIR)/bin/traffic.svg

up: ## Run an empty local cluster until interrupted; use it through bin/kubeconfig.
	@rm -f bin/kubeconfig
	@$(MAKE) --no-print-directory bin/local-cluster
	@exec bin/local-cluster up

.PHONY: bin/local-cluster
bin/local-cluster: build control-plane
	@go build -o $@ ./hack/local-cluster

.PHONY: control-plane
control-plane:
	@hack/tool.sh controlplane >/dev/null

##@ Build

.PHONY: build install image dist generate clean
build: ## Write the controller, the kubectl plugin and, on Linux, the agent to bin/.
	@go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

install: ## Put the kubectl plugin on the PATH, or in BINDIR if that is set.
	@go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/kubectl-wayleave
	@hack/install.sh bin/kubectl-wayleave "$(BINDIR)"

image: ## Build the controller's image as IMAGE, with docker, podman or buildah.
	@hack/image.sh '$(IMAGE)' --build-arg 'VERSION=$(VERSION)' $(IMAGE_ARGS)

dist: ## Write archives for PLATFORMS, the packaged chart and checksums to dist/.
	@hack/dist.sh '$(VERSION)' '$(LDFLAGS)' $(PLATFORMS)

generate: ## Regenerate deep copies, CRDs, RBAC and webhooks, and the chart's copies of them.
	@rm -rf charts/wayleave/generated
	$(call tool,controller-gen) object crd paths=./api/... output:crd:dir=config/crd/bases
	$(call tool,controller-gen) object paths=./controllers/kueue/kueueapi
	hack/atomic-conditions.sh config/crd/bases/wayleave.dev_pathreservations.yaml
	$(call tool,controller-gen) rbac:roleName=controller webhook output:rbac:dir=config/rbac output:webhook:dir=config/webhook \
		'paths={./admission,./controllers/...,./cmd/wayleave-controller,./internal/certs,./internal/agent}'
	@mkdir charts/wayleave/generated
	cp config/crd/bases/*.yaml config/rbac/role.yaml config/rbac/user_roles.yaml config/webhook/manifests.yaml config/policy/{flowschema,installation,metadata}.yaml config/default/gating.yaml config/claims/pods.yaml config/shaping/policy.yaml charts/wayleave/generated

clean: ## Remove bin/ and dist/.
	rm -rf bin dist

##@ Check

.PHONY: test test-unit test-race test-safeguards lint verify soak test-image test-nodes test-cnis test-oldest test-monitoring
test: build control-plane test-unit ## Run every test that needs only Go, those on a real API server included.
	@hack/tool.sh helm >/dev/null
	KUBEBUILDER_ASSETS=$$(hack/tool.sh controlplane) go test $(SUITE_FLAGS) $(REAL_SUITES) $(IN_PROCESS_SUITES)

test-unit: ## Run the tests that need no API server, 2,000 simulated schedules included.
	go test $$(go list ./... | grep -vxF "$$(go list $(IN_PROCESS_SUITES) $(REAL_SUITES) $(OTHER_SUITES))")

test-race: export CGO_ENABLED = 1
test-race: control-plane ## Run the controller and the webhook under the race detector. Needs a C compiler.
	go test -race $(call tested,./admission/... ./controllers/...)
	KUBEBUILDER_ASSETS=$$(hack/tool.sh controlplane) go test -race -count=1 -timeout 30m -skip TestFromAnotherModule $(IN_PROCESS_SUITES)
	go build -race -o bin/race/ ./cmd/wayleave-controller
	CGO_ENABLED=0 WAYLEAVE_CONTROLLER=$(CURDIR)/bin/race/wayleave-controller go test -count=1 -p 1 -timeout 30m -run '$(CONCURRENT_TESTS)' $(REAL_SUITES)

test-safeguards: ## Take each safeguard out of the decider and the engine in turn, and see a test fail.
	go test -count=1 -v -timeout 30m ./test/simulation -run TestEverySafeguardIsMissed -safeguards

lint: ## Run go vet and golangci-lint on all code.
	go vet ./...
	$(call tool,golangci-lint) run ./...

verify: generate ## Fail if a generated file or go.mod is stale.
	go mod tidy -diff
	@stale=$$(git status --porcelain -- $(GENERATED)); [[ -z $$stale ]] || { echo "Stale; commit the result of make generate:"; echo "$$stale"; exit 1; }

soak: build control-plane ## Run 100,000 simulated schedules, and the fault suite with 200 kills.
	go test -count=1 -v -timeout 60m ./test/simulation -run TestSchedules -schedules 100000
	go test -count=1 -v -timeout 60m ./test/fault -kills 200

test-image: ## Build the image with buildah and no registry, and run it. Needs root.
	@hack/test-image.sh '$(VERSION)'

test-nodes: build ## Install, shape, drain, upgrade and uninstall on real nodes. Needs Linux and root.
	@hack/test-nodes.sh '$(VERSION)' $(TEST_ARGS)

test-cnis: build ## Shape real pods' traffic under ptp, a bridge with VXLAN, and Cilium. Needs Linux and root.
	@hack/test-nodes.sh '$(VERSION)' --no-release --cilium -run '^Test(CNIs|ChurnBehindAGateway|TrafficThatMissesItsClass)$$' $(TEST_ARGS)

test-oldest: build ## Run the e2e and install suites on the oldest Kubernetes that the chart allows.
	@hack/tool.sh helm >/dev/null
	assets=$$(hack/tool.sh oldest) && KUBEBUILDER_ASSETS=$$assets go test $(SUITE_FLAGS) ./test/e2e ./test/install $(TEST_ARGS)

test-monitoring: build control-plane ## Test the alerts and the dashboard's queries. Needs prometheus and promtool.
	@hack/tool.sh helm >/dev/null
	go test -count=1 ./test/monitoring -prometheus

##@ Measure

.PHONY: bench bench-engine bench-scale bench-agent bench-shared
bench: ## Compare the policies on generated traffic.
	@go run ./hack/bench-policies

bench-engine: ## Measure the engine's speed and memory on one core.
	@go test -run '^$$' -bench . -benchtime 1x -cpu 1 -timeout 90m ./internal/engine

bench-scale: build control-plane ## Measure the controller on a real API server, with up to 100,000 reservations.
	@go run ./hack/bench-scale $(BENCH_ARGS)

bench-agent: build ## Measure the agent with 1,000 grants and 5,000 pods on one link. Needs Linux and root.
	@hack/test-nodes.sh '$(VERSION)' --no-release -run '^TestAgentAtScale$$' -scale

bench-shared: build control-plane ## Measure a line that four real nodes share, and the allocator with 1,000 agents. Needs Linux and root.
	@hack/test-nodes.sh '$(VERSION)' --no-release -run '^TestSharedLine$$' -shared $(TEST_ARGS)
	@go run ./hack/bench-scale allocator
