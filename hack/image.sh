#!/usr/bin/env bash
# Builds the controller's image with the first container tool that works.
#
#   hack/image.sh TAG [BUILD ARGUMENTS...]
set -euo pipefail
cd "$(dirname "$0")/.."

tag=$1
shift
for tool in ${CONTAINER_TOOL:-docker podman buildah}; do
  # A docker client may be installed with no engine behind it.
  if "$tool" info >/dev/null 2>&1; then
    exec "$tool" build --tag "$tag" "$@" .
  fi
done
echo "Found no working container tool among: ${CONTAINER_TOOL:-docker podman buildah}" >&2
exit 1
