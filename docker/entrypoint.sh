#!/bin/sh
# Runs `rrc-gpu ARGUMENTS`, or `dask ...`, `python ...` or `sh ...`, as any user.
set -eu
PATH=$(dirname "$0"):$PATH

# A user that the image does not know has no name, and some libraries ask for one.
export USER="${USER:-rrc-gpu}"

# CuPy, the CUDA driver and Matplotlib keep caches in the home folder. CuPy fails without one.
if ! { [ -d "${HOME:-}" ] && [ -w "$HOME" ]; }; then
    if scratch=$(mktemp -d "${TMPDIR:-/tmp}/rrc-gpu.XXXXXX" 2>/dev/null); then
        export HOME="$scratch"
    else
        echo "rrc-gpu: warning: ${TMPDIR:-/tmp} is read-only; GPUs and Dask need --tmpfs /tmp" >&2
    fi
fi

# exec, so that the program itself receives the signal that stops the container.
case ${1:-} in
rrc-gpu | dask | python | sh) exec "$@" ;;
*) exec rrc-gpu "$@" ;;
esac
