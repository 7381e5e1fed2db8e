#!/usr/bin/env bash
# Builds the controller's image with the first container tool that works.
#
#   hack/image.sh TAG [BUILD ARGUMENTS...]
set -euo pipefail
cd "$(dirname "$0")/.."

tag=$1
shift

platforms= previous=
for argument; do
  [[ $previous != --platform ]] || platforms+=,$argument
  [[ $argument != --platform=* ]] || platforms+=,${argument#*=}
  previous=$argument
done

for tool in ${CONTAINER_TOOL:-docker podman buildah}; do
  # A docker client may be installed with no engine behind it.
  "$tool" info >/dev/null 2>&1 || continue
  # podman may be installed under the name docker.
  [[ $("$tool" --version) != Docker* ]] || exec "$tool" build --tag "$tag" "$@" .

  # Older releases leave this empty in FROM, and then need emulation for another platform's builder.
  set -- --build-arg "BUILDPLATFORM=linux/$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')" "$@"
  [[ $platforms == ,*,* ]] || exec "$tool" build --tag "$tag" "$@" .
  # podman and buildah give a tag to one platform's image only. They add to a list that exists, and
  # fail if an image has its name.
  "$tool" manifest rm "$tag" >/dev/null 2>&1 || "$tool" rmi "$tag" >/dev/null 2>&1 || true
  exec "$tool" build --manifest "$tag" "$@" .
done
echo "Found no working container tool among: ${CONTAINER_TOOL:-docker podman buildah}" >&2
exit 1
