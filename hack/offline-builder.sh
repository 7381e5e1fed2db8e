# Source this to build images with buildah and no registry. It makes a folder $work that is removed
# on exit, and a builder image that has only a shell and uses the host's Go, modules and build cache.

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s/graph"\nrunroot = "%s/run"\n' "$work" "$work" >"$work/storage.conf"
export CONTAINERS_STORAGE_CONF=$work/storage.conf BUILDAH_ISOLATION=chroot CONTAINER_TOOL=buildah TMPDIR=$work

mkdir -m 1777 "$work/root" "$work/root/tmp"
cp --parents --dereference /bin/sh $(ldd /bin/sh | grep -o '/[^ ]*') "$work/root"
builder=$(buildah from scratch)
buildah copy --quiet "$builder" "$work/root" /
buildah config --env PATH=/host/go/bin:/bin --env GOPROXY=off --env GOMODCACHE=/host/modules --env GOCACHE=/host/cache "$builder"
buildah commit --quiet --rm "$builder" localhost/go-builder >/dev/null

# build_image TREE NAME [BUILD ARGUMENTS...] builds the Dockerfile of a source tree. GO_ROOT may name another Go.
build_image() {
  go -C "$1" mod download
  "$1/hack/image.sh" "$2" --quiet --pull-never --build-arg BUILDER_IMAGE=localhost/go-builder \
    --volume "${GO_ROOT:-$(go env GOROOT)}:/host/go:ro" --volume "$(go env GOMODCACHE):/host/modules:ro" --volume "$(go env GOCACHE):/host/cache" \
    "${@:3}" >/dev/null
}
