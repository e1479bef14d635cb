#!/usr/bin/env bash
# Installs gearopt, then solves the example, checks its certificate and draws its report.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/install.sh
export PATH=$PWD/.venv/bin:$PATH

run=runs/link-$(date +%Y%m%d-%H%M%S)
gearopt example runs/link-example >/dev/null
gearopt optimize runs/link-example/problem.toml --run-dir "$run"
gearopt check "$run"
gearopt report "$run"
