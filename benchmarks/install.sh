#!/usr/bin/env bash
# Installs a wheel without MPI and a git URL with it, outside the checkout, and runs a job with each.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp "$checkout/examples/be.toml" .

python3 -m venv env
env/bin/pip wheel --quiet --no-deps --wheel-dir dist "$checkout"
for source in "$(echo dist/stoch-*.whl)" "git+file://$checkout"; do
    echo "== $source"
    env/bin/pip uninstall --quiet --yes stoch mpich
    env/bin/pip install --quiet "$source"
    # A library that does not exist hides any MPI that the machine has.
    MPI4PY_LIBMPI=$work/none.so env/bin/stoch run be.toml --overwrite | grep -E "rank|^energy"
    env/bin/pip install --quiet mpich
    env/bin/mpiexec -n 2 env/bin/stoch run be.toml --overwrite | grep -E "rank|^energy"
done
