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

# Compiled kernels outlive the container if something writable is mounted at the cache. Each user
# has a private folder there, because the GPU runs what it holds.
cache=${RRC_GPU_CACHE:-/cache}
if [ -z "${CUPY_CACHE_DIR:-}" ] && [ -d "$cache" ] && [ -w "$cache" ]; then
    own=$cache/$(id -u)
    mkdir -m 700 "$own" 2>/dev/null || true
    if [ -n "$(find "$own" -prune -type d -user "$(id -u)" 2>/dev/null)" ] && [ -w "$own" ]; then
        export CUPY_CACHE_DIR="$own/cupy" CUDA_CACHE_PATH="${CUDA_CACHE_PATH:-$own/driver}"
    else
        echo "rrc-gpu: warning: $own is not this user's, so compiled kernels are not kept" >&2
    fi
fi

# rrc-gpu takes a missing driver to mean a CPU machine. In the CUDA image, the only one that sets
# this variable, it more likely means a forgotten flag.
case "${NVIDIA_DRIVER_CAPABILITIES:+cuda} $* " in
*" --backend"[=\ ]*) ;;
cuda*" denoise "* | cuda*" deblock "* | "cuda dask worker "*)
    python -I -S -c 'import ctypes; ctypes.CDLL("libcuda.so.1")' 2>/dev/null ||
        echo "rrc-gpu: warning: no NVIDIA driver, so this container uses the CPU;" \
            "start it with --gpus all" >&2
    ;;
esac

# exec, so that the program itself receives the signal that stops the container.
case ${1:-} in
rrc-gpu | dask | python | sh) exec "$@" ;;
*) exec rrc-gpu "$@" ;;
esac
