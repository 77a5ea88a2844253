#!/bin/sh
# Fails if proto/ would break a client of a release: the commit given, or else the last tag that starts with v.
set -eu
release=${1:-$(git describe --tags --abbrev=0 --match 'v*' 2>/dev/null || true)}
if [ -z "$release" ]; then
    echo "No release is tagged yet, so the API has nothing to break."
    exit 0
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git archive --output "$scratch/release.tar" "$release" proto
buf breaking proto --against "$scratch/release.tar#subdir=proto"
echo "The API is compatible with $release."
