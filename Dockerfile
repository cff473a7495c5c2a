FROM --platform=$BUILDPLATFORM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath \
    -ldflags "-s -w -X github.com/taskweir/taskweir/cmd/taskweir/internal/cli.release=$VERSION" -o /taskweir ./cmd/taskweir

# The binary is static. Alpine adds the sh that --exec runs, the nc with which
# the Helm chart waits for its servers, and the roots for TLS.
FROM alpine:3.22
COPY --from=build /taskweir /usr/local/bin/taskweir
# For the data of serve. A new volume that is mounted here takes over the owner.
RUN mkdir /data && chown 65532:65532 /data
WORKDIR /data
USER 65532:65532
ENTRYPOINT ["taskweir"]
