#!/usr/bin/env bash
# Builds the images that test/nodes needs, and runs it.
#
#   hack/test-nodes.sh VERSION [--no-release] [--cilium] [GO TEST ARGUMENTS...]
set -euo pipefail
cd "$(dirname "$0")/.."

# The last release, from which the upgrade is tested.
release=644d499cb20d4380412cdb4aa973257eb746d587

version=$1 images=(current pause release) programs=(buildah runc nft ip tc bridge nsenter unshare) tools=(controlplane nodes containerd helm kueue)
shift
if [[ ${1:-} == --no-release ]]; then
  images=(current pause) tools=(controlplane nodes containerd helm)
  shift
fi
if [[ ${1:-} == --cilium ]]; then # which the tests take too
  programs+=(clang-19 ipset iptables) tools+=(cilium)
  go -C hack/tools/cilium mod download github.com/cilium/cilium # the nodes compile its datapath
fi

fail() {
  echo "$1" >&2
  exit 1
}
[[ $(uname) == Linux && $EUID == 0 ]] || fail "Real nodes need Linux and root."
for program in "${programs[@]}"; do
  command -v "$program" >/dev/null || fail "$program is missing. CONTRIBUTING.md lists the packages that real nodes need."
done
[[ -x /usr/lib/cni/ptp || -x /usr/libexec/cni/ptp || -x /opt/cni/bin/ptp ]] || fail "The CNI plugins are missing. CONTRIBUTING.md lists the packages that real nodes need."

for tool in "${tools[@]}"; do hack/tool.sh "$tool" >/dev/null; done
[[ ${tools[*]} != *kueue* ]] || go -C hack/tools/kueue mod download sigs.k8s.io/kueue # which has its manifests

source hack/offline-builder.sh
build_image . localhost/current --build-arg "VERSION=$version"
if [[ ${images[*]} == *release ]]; then
  git cat-file -e "$release" 2>/dev/null || git fetch --quiet origin "$release" || fail "This clone lacks the release, $release. Run git fetch --unshallow."
  mkdir "$work/release"
  git archive "$release" | tar -x -C "$work/release"
  build_image "$work/release" localhost/release
fi

CGO_ENABLED=0 go build -o "$work/pause" ./test/nodes/pause
pause=$(buildah from scratch)
buildah copy --quiet "$pause" "$work/pause" /pause
buildah config --cmd '' --entrypoint '["/pause"]' --user 65535:65535 "$pause"
buildah commit --quiet --rm "$pause" localhost/pause >/dev/null
for image in "${images[@]}"; do
  buildah push --quiet --disable-compression "localhost/$image" "oci-archive:$work/$image.tar"
done

WAYLEAVE_NODES_INPUTS=$work go test -count=1 -v -timeout 60m ./test/nodes "$@"
