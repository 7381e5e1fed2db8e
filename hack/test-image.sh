#!/usr/bin/env bash
# Builds the real Dockerfile with buildah, and checks that the image runs as a non-root user
# and prints its version. No registry is needed: the builder image is made from the host's
# Go, and reads modules from the host's cache.
set -euo pipefail
cd "$(dirname "$0")/.."

version=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s/graph"\nrunroot = "%s/run"\n' "$work" "$work" >"$work/storage.conf"
export CONTAINERS_STORAGE_CONF=$work/storage.conf BUILDAH_ISOLATION=chroot

go mod download
builder=$(buildah from scratch)
buildah copy --quiet "$builder" "$(go env GOROOT)" /usr/local/go
mkdir -m 1777 "$work/root" "$work/root/tmp"
cp --parents --dereference /bin/sh $(ldd /bin/sh | grep -o '/[^ ]*') "$work/root"
buildah copy --quiet "$builder" "$work/root" /
buildah config --env PATH=/usr/local/go/bin:/bin --env GOPROXY=off --env GOMODCACHE=/host/modules --env GOCACHE=/host/cache "$builder"
buildah commit --quiet --rm "$builder" localhost/go-builder >/dev/null

CONTAINER_TOOL=buildah hack/image.sh localhost/wayleave-controller --quiet --pull-never \
  --build-arg BUILDER_IMAGE=localhost/go-builder --build-arg "VERSION=$version" \
  --volume "$(go env GOMODCACHE):/host/modules:ro" --volume "$(go env GOCACHE):/host/cache" >/dev/null

user=$(buildah inspect --type image --format '{{.OCIv1.Config.User}}' localhost/wayleave-controller)
printed=$(buildah run --user "$user" "$(buildah from --pull-never localhost/wayleave-controller)" /wayleave-controller --version)
echo "As user $user, the image prints $printed"
[[ $user == 65532:65532 && $printed == "$version" ]]
