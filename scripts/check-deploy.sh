#!/bin/sh
# Builds the manifests and each overlay, and validates them against Kubernetes' schemas. `make lint` runs it.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
for folder in deploy deploy/overlays/*; do
    kubectl kustomize "$folder" >"$scratch/$(basename "$folder").yaml"
done
kubernetes-validate --strict --quiet "$scratch"/*.yaml
