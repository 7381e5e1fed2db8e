ARG BUILDER_IMAGE=golang:1.26

# The builder runs on the host's architecture and cross-compiles, so no emulation is needed.
FROM --platform=$BUILDPLATFORM ${BUILDER_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
COPY api api
COPY admission admission
COPY cmd/wayleave-agent cmd/wayleave-agent
COPY cmd/wayleave-controller cmd/wayleave-controller
COPY controllers controllers
COPY internal internal
COPY pkg pkg
ARG TARGETOS
ARG TARGETARCH
ARG VERSION=dev
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X wayleave.dev/wayleave/internal/version.Version=$VERSION" \
    -o / ./cmd/wayleave-controller ./cmd/wayleave-agent

# Both programs talk only to the API server, whose authority is mounted into the pod, and the agent to the kernel.
FROM scratch
ARG VERSION=dev
LABEL org.opencontainers.image.title=wayleave-controller \
      org.opencontainers.image.version=$VERSION \
      org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /wayleave-controller /wayleave-agent /
COPY LICENSE /LICENSE
USER 65532:65532
ENTRYPOINT ["/wayleave-controller"]
