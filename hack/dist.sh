#!/usr/bin/env bash
# Writes the plugin's archives, the packaged chart and their checksums to dist/.
#
#   hack/dist.sh VERSION LDFLAGS OS/ARCH...
set -euo pipefail
cd "$(dirname "$0")/.."

version=$1 ldflags=$2
shift 2
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
rm -rf dist
mkdir dist

for platform; do
  name=wayleave_${version}_${platform/\//_}
  echo "Building $name"
  mkdir "$stage/$name"
  GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -ldflags "$ldflags" -o "$stage/$name/" ./cmd/kubectl-wayleave
  cp LICENSE README.md "$stage/$name"
  if [[ $platform == windows/* ]]; then
    # git writes zip files, which spares needing zip itself.
    git archive --format=zip --output "dist/$name.zip" $(printf -- '--add-file=%s ' "$stage/$name"/*) "$(git hash-object -t tree /dev/null)"
  else
    cp hack/kubectl_complete-wayleave "$stage/$name"
    tar -czf "dist/$name.tar.gz" -C "$stage/$name" $(ls "$stage/$name")
  fi
done

"$(hack/tool.sh helm)/helm" package charts/wayleave --destination dist --version "${version#v}" --app-version "$version"

cd dist
if command -v sha256sum >/dev/null; then sha256sum -- *; else shasum -a 256 -- *; fi >"$stage/checksums.txt"
mv "$stage/checksums.txt" .
