#!/usr/bin/env bash
# Builds an archive with a static binary for each platform, and their checksums.
set -euo pipefail
cd "$(dirname "$0")/.."

version=${VERSION:-$(git describe --tags --always --dirty 2>/dev/null || echo dev)}
[[ $version =~ ^[A-Za-z0-9._+-]+$ ]] || { echo "VERSION may hold only letters, digits, '.', '_', '+' and '-'" >&2; exit 1; }

rm -rf dist
for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}; do
  name=auditsink-$version-${platform/\//-}
  echo "Building dist/$name.tar.gz"
  mkdir -p "dist/$name/schemas"
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} \
    go build -trimpath -ldflags "-s -w -X main.release=$version" -o "dist/$name/auditsink" ./cmd/auditsink
  cp -R README.md docs deployments "dist/$name"
  cp schemas/*.avsc "dist/$name/schemas"
  tar -C dist -czf "dist/$name.tar.gz" "$name"
  rm -r "dist/$name"
done

cd dist
if command -v sha256sum >/dev/null; then sha256sum ./*.tar.gz; else shasum -a 256 ./*.tar.gz; fi >SHA256SUMS
