#!/usr/bin/env bash
# Installs boostkit into a new environment, and runs a small demo with it in an empty directory.
# Usage: try_install.sh PYTHON REQUIREMENT, such as python3 'dist/boostkit-0.1.0.tar.gz[demo]'
set -euo pipefail

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$1" -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet "$2"
cd "$scratch"
venv/bin/boostkit run demo --workdir demo --sentences 60 --rounds 2
test -s demo/report.html
venv/bin/python -c "
import importlib.resources
assert (importlib.resources.files('boostkit') / 'py.typed').is_file()"
