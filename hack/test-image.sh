#!/usr/bin/env bash
# Builds the real Dockerfile with buildah. Checks that the image runs as a non-root user and prints
# its version, and that a build for two platforms keeps both.
set -euo pipefail
cd "$(dirname "$0")/.."

version=$1
source hack/offline-builder.sh

build_image . localhost/wayleave-controller --build-arg "VERSION=$version"
user=$(buildah inspect --type image --format '{{.OCIv1.Config.User}}' localhost/wayleave-controller)
printed=$(buildah run --user "$user" "$(buildah from --pull-never localhost/wayleave-controller)" /wayleave-controller --version)
echo "As user $user, the image prints $printed"
buildah rm --all >/dev/null
[[ $user == 65532:65532 && $printed == "$version" ]]

# Compiling for a second platform takes minutes, so this go only writes down what it is asked for.
mkdir -p "$work/go/bin"
printf '#!/bin/sh\necho "$GOOS/$GOARCH" >/wayleave-controller\n: >/wayleave-agent\n' >"$work/go/bin/go"
chmod +x "$work/go/bin/go"
# The name is first that of an image, and then that of an earlier list.
for spelling in '--platform linux/amd64,linux/arm64' '--platform=linux/amd64 --platform=linux/arm64'; do
  GO_ROOT=$work/go build_image . localhost/wayleave-controller $spelling
  buildah manifest exists localhost/wayleave-controller
  listed=$(buildah manifest inspect localhost/wayleave-controller | sed -n 's/.*"architecture": "\(.*\)".*/\1/p' | sort | xargs)
  echo "With $spelling, the image is for $listed"
  [[ $listed == 'amd64 arm64' ]]
done
for architecture in $listed; do
  root=$(buildah mount "$(buildah from --pull-never --arch "$architecture" localhost/wayleave-controller)")
  [[ $(<"$root/wayleave-controller") == "linux/$architecture" ]]
done
