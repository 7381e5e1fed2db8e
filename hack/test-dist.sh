#!/usr/bin/env bash
# Checks make install and make dist as a user meets them: from a clone of the last commit,
# and with the results run outside it. Only this machine's archive is built.
set -euo pipefail

source=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "file://$source" "$work/clone"
cp -r "$source/config/samples" "$work/samples"
kubectl=$("$source/hack/tool.sh" controlplane)/kubectl

export PATH=$work/bin:$PATH
make -C "$work/clone" --silent install dist BINDIR="$work/bin" PLATFORMS="$(go env GOHOSTOS)/$(go env GOHOSTARCH)"
mv "$work/clone/dist" "$work/dist"
rm -rf "$work/clone"

cd "$work/dist"
sha256sum --check checksums.txt
tar -tzf wayleave-*.tgz wayleave/Chart.yaml
tar -xzf wayleave_*.tar.gz
"$kubectl" wayleave simulate -f ../samples -o jsonl | grep '"preempted":\["default/nightly-backup"\]'
./kubectl-wayleave simulate -f ../samples
