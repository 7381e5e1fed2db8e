#!/usr/bin/env bash
# Prints the folder that holds a pinned tool, building the tool first if need be.
#
#   hack/tool.sh controlplane|controller-gen|helm|golangci-lint
#
# Each tool is a Go module under hack/tools, so that its dependencies stay out of the
# project's own. Builds are cached by version in the user's cache folder.
set -euo pipefail

tool=${1:?usage: hack/tool.sh controlplane|controller-gen|helm|golangci-lint}
if [[ $tool == controlplane && -n ${KUBEBUILDER_ASSETS:-} ]]; then
  echo "$KUBEBUILDER_ASSETS"
  exit
fi

cd "$(dirname "$0")/tools/$tool"
export CGO_ENABLED=0
pinned() { go list -m -f '{{.Version}}' "$1"; }

ldflags="-s -w"
case $tool in
controlplane)
  kubernetes=$(pinned k8s.io/kubernetes)
  version=$kubernetes-etcd-$(pinned go.etcd.io/etcd/server/v3)
  programs=(etcd=go.etcd.io/etcd/server/v3 kube-apiserver=k8s.io/kubernetes/cmd/kube-apiserver kubectl=k8s.io/kubernetes/cmd/kubectl)
  IFS=. read -r major minor _ <<<"${kubernetes#v}"
  for stamp in "gitVersion=$kubernetes" "gitMajor=$major" "gitMinor=$minor"; do
    ldflags+=" -X k8s.io/component-base/version.$stamp"
  done
  minutes=12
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
  go build -ldflags "$ldflags" -o "$target.$$" "${program#*=}" >&2
  mv "$target.$$" "$target"
done
echo "$folder"
