#!/bin/sh
# Generates the TypeScript client from proto/, compiles it, and calls a service with it. `make typescript-check` runs it.
set -eu
scratch=$(mktemp -d)
server=
trap '[ -z "$server" ] || { kill "$server"; wait "$server"; }; rm -rf "$scratch"' EXIT

echo "a-token-for-this-check-only" >"$scratch/token"
mkfifo "$scratch/banner"
HEADRACE_TOKEN_FILE="$scratch/token" HEADRACE_LOG_LEVEL=warning \
    python -m headrace serve --host 127.0.0.1 --http-port 0 --grpc-port 0 >"$scratch/banner" &
server=$!
read -r banner <"$scratch/banner"

cd examples/typescript
npm ci --silent --no-audit --no-fund
npm run --silent build
npm start --silent -- "http://${banner##* }" "$scratch/token"
