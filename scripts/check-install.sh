#!/bin/sh
# Installs the working tree as users do, outside the checkout: the SDK alone, then a wheel, then a git URL.
# `make install-check` runs it, and sets UV and PYTHON.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

mkdir "$scratch/source"
git ls-files -z --cached --others --exclude-standard | tar -cf - --null -T - | tar -xf - -C "$scratch/source"
cd "$scratch"
git -C source init --quiet
git -C source add --all
git -C source -c user.name=check -c user.email=check@example.com -c commit.gpgsign=false commit --quiet -m Snapshot

install() {
    "$UV" venv --quiet --python "$PYTHON" "$1"
    "$UV" pip install --quiet --python "$1" --constraint source/constraints.txt "$2"
}

echo "The SDK alone"
install sdk ./source/client
sdk/bin/python -c '
import importlib.util
import headrace.orders, headrace.tables
found = [name for name in ("headrace_service", "cvxpy", "highspy", "ortools") if importlib.util.find_spec(name)]
assert not found, found'
sdk/bin/headrace demo 2>&1 | grep -q "only the SDK is installed"

echo "A wheel"
"$UV" build --quiet --python "$PYTHON" --out-dir dist source
install wheel dist/*.whl
wheel/bin/headrace demo --report demo.html >/dev/null
grep -q '"report.js"' demo.html
ls wheel/lib/*/site-packages/headrace_service/ui/index.html >/dev/null

echo "A git URL"
install cloned "git+file://$scratch/source"
cloned/bin/headrace demo >/dev/null
