#!/bin/sh
# usage: install.sh WHEEL PREFIX EXTRAS
# Installs the wheel and the entry point into a virtual environment that every user can run.
set -eu
wheel=$1 prefix=$2 extras=$3
umask 022

python3 -m venv "$prefix"
"$prefix/bin/python" -m pip install --quiet --no-cache-dir "${wheel}[$extras]"
install -m 755 "$(dirname "$0")/entrypoint.sh" "$prefix/bin/entrypoint"

# A wheel without the native core would install, and then run a hundred times more slowly.
"$prefix/bin/python" -I -c "from rrc_gpu.backends.cpu import cpu_targets; cpu_targets()"
