version: "2"
run:
  timeout: 20m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - gocyclo
    - intrange
    - loggercheck
    - misspell
    - modernize
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
  settings:
    depguard:
      rules:
        no-kubernetes:
          files:
            - "**/pkg/**"
            - "!**/pkg/wayleavetest/**"
            - "**/internal/{container,engine,ledger,plugin/bound}/**"
          deny:
            - {pkg: k8s.io, desc: the algorithms know nothing of Kubernetes}
            - {pkg: sigs.k8s.io, desc: the algorithms know nothing of Kubernetes}
            - {pkg: wayleave.dev/wayleave/api, desc: the algorithms know nothing of Kubernetes}
        no-io:
          files: ["**/controllers/decider/**"]
          deny:
            - {pkg: k8s.io/client-go, desc: the decider does no I/O}
            - {pkg: sigs.k8s.io/controller-runtime, desc: the decider does no I/O}
            - {pkg: sync, desc: the decider starts no goroutine}
        commit-never-plans:
          files: ["**/controllers/decider/{commit,fence,queue}/**", "**/internal/{convert,inventory}/**"]
          deny:
            - {pkg: wayleave.dev/wayleave/internal/engine, desc: storing a decision safely must not depend on how it was made}
            - {pkg: wayleave.dev/wayleave/internal/load, desc: storing a decision safely must not depend on how it was made}
            - {pkg: wayleave.dev/wayleave/controllers/decider/transaction, desc: storing a decision safely must not depend on how it was made}
        pure-plan:
          files: ["**/internal/agent/{plan,usage,verify}/**"]
          deny:
            - {pkg: k8s.io/client-go, desc: a plan is made with no I/O}
            - {pkg: sigs.k8s.io/controller-runtime, desc: a plan is made with no I/O}
            - {pkg: wayleave.dev/wayleave/internal/agent/kernel, desc: a plan is made with no I/O}
        pure-allocation:
          files: ["**/internal/allocation/*.go"]
          deny:
            - {pkg: k8s.io/client-go, desc: a line is divided with no I/O}
            - {pkg: sigs.k8s.io/controller-runtime, desc: a line is divided with no I/O}
            - {pkg: google.golang.org/grpc, desc: a line is divided with no I/O}
        pure-planner:
          files: ["**/controllers/claim/planner/**", "**/controllers/kueue/answer.go"]
          deny:
            - {pkg: k8s.io/client-go, desc: runs are planned with no I/O}
            - {pkg: sigs.k8s.io/controller-runtime, desc: runs are planned with no I/O}
        no-plugin:
          files: ["**/admission/**", "**/controllers/**", "**/cmd/wayleave-controller/**", "**/cmd/wayleave-agent/**", "**/internal/wiring/**", "**/internal/agent/**"]
          deny:
            - {pkg: wayleave.dev/wayleave/internal/plugin, desc: only the plugin uses this}
    errcheck:
      exclude-functions:
        # Messages to a terminal, and clean-up whose failure changes nothing.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - os.Remove
        - (*os.File).Close
        - (io.Closer).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (*go.etcd.io/etcd/client/v3.Client).Close
    exhaustive:
      default-signifies-exhaustive: true
    gocyclo:
      min-complexity: 20
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      enable-default-rules: true
      rules:
        - name: dot-imports
          arguments: [{allowedPackages: [wayleave.dev/wayleave/test/harness]}]
    staticcheck:
      dot-import-whitelist: [wayleave.dev/wayleave/test/harness]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [wayleave.dev/wayleave]
