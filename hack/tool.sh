#!/usr/bin/env bash
# Prints the folder that holds a pinned tool, building the tool first if need be.
#
#   hack/tool.sh controlplane|oldest|nodes|containerd|cilium|kueue|controller-gen|helm|golangci-lint
#
# "oldest" is the control plane of the oldest Kubernetes that the chart allows, and "nodes" is
# the rest of the newest one.
#
# Each tool is pinned by a Go module under hack/tools, so that its dependencies stay out of
# the project's own. Builds are cached by version in the user's cache folder.
set -euo pipefail

tool=${1:?usage: hack/tool.sh TOOL}
if [[ $tool == controlplane && -n ${KUBEBUILDER_ASSETS:-} ]]; then
  echo "$KUBEBUILDER_ASSETS"
  exit
fi

hack=$(cd "$(dirname "$0")" && pwd)
cd "$hack/tools/${tool/nodes/controlplane}"
export CGO_ENABLED=0
pinned() { go list -m -f '{{.Version}}' "$1"; }

ldflags="-s -w"
gcflags=
programs=()
kubernetes() {
  version=$(pinned k8s.io/kubernetes)
  IFS=. read -r major minor _ <<<"${version#v}"
  for stamp in "gitVersion=$version" "gitMajor=$major" "gitMinor=$minor"; do
    ldflags+=" -X k8s.io/component-base/version.$stamp"
  done
  for name; do programs+=("$name=k8s.io/kubernetes/cmd/$name"); done
}

case $tool in
controlplane)
  programs=(etcd=go.etcd.io/etcd/server/v3)
  kubernetes kube-apiserver kubectl
  version+=-etcd-$(pinned go.etcd.io/etcd/server/v3)
  minutes=12
  ;;
oldest)
  kubernetes kube-apiserver kubectl
  minutes=7
  ;;
nodes)
  kubernetes kube-controller-manager kube-scheduler kubelet kube-proxy
  minutes=4
  ;;
containerd)
  version=$(pinned github.com/containerd/containerd/v2)
  for name in containerd containerd-shim-runc-v2 ctr; do programs+=("$name=github.com/containerd/containerd/v2/cmd/$name"); done
  minutes=3
  ;;
cilium)
  version=$(pinned github.com/cilium/cilium)
  programs=(cilium-agent=github.com/cilium/cilium/daemon cilium-cni=github.com/cilium/cilium/plugins/cilium-cni)
  gcflags='all=-N -l -dwarf=false' # its datapath is not Go, and optimizing the rest would double the time
  minutes=7
  ;;
kueue)
  version=$(pinned sigs.k8s.io/kueue)
  programs=(kueue=sigs.k8s.io/kueue/cmd/kueue)
  gcflags='all=-N -l -dwarf=false' # tests need it to be right, not fast
  minutes=3
  ;;
controller-gen)
  version=$(pinned sigs.k8s.io/controller-tools)
  programs=(controller-gen=sigs.k8s.io/controller-tools/cmd/controller-gen)
  minutes=1
  ;;
helm)
  version=$(pinned helm.sh/helm/v4)
  programs=(helm=helm.sh/helm/v4/cmd/helm)
  ldflags+=" -X helm.sh/helm/v4/internal/version.version=$version"
  minutes=4
  ;;
golangci-lint)
  version=$(pinned github.com/golangci/golangci-lint/v2)
  programs=(golangci-lint=github.com/golangci/golangci-lint/v2/cmd/golangci-lint)
  minutes=3
  ;;
esac

folder=${XDG_CACHE_HOME:-$HOME/.cache}/wayleave/$tool-$version-$(go env GOHOSTOS)-$(go env GOHOSTARCH)
mkdir -p "$folder"
for program in "${programs[@]}"; do
  target=$folder/${program%%=*}
  [[ -x $target ]] && continue
  echo "Building ${program%%=*} into $folder. This happens once; $tool takes about $minutes min on two cores." >&2
  # Renamed into place, so that an interrupted build is never taken for a finished one.
  go build -ldflags "$ldflags" -gcflags "$gcflags" -o "$target.$$" "${program#*=}" >&2
  mv "$target.$$" "$target"
done
[[ $tool != oldest ]] || ln -sf "$("$hack/tool.sh" controlplane)/etcd" "$folder/etcd"
echo "$folder"
