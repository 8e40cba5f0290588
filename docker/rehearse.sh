#!/bin/sh
# usage: [RRC_GPU_WHEEL=...] [PYTHON=...] rehearse.sh
# Runs the CPU image's install and entry-point steps without a Docker engine. Under root, one
# unprivileged user installs and another runs, and neither has a name. PYTHON must be readable by
# them, and of the wheel's version.
set -eu
repository=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-/usr/bin/python3}
stage=$(mktemp -d /tmp/rrc-gpu-rehearsal.XXXXXX)
trap 'chmod -R u+w "$stage"; rm -rf "$stage"' EXIT
builder=54321 runner=54322

as_user() {
    user=$1
    shift
    if [ "$(id -u)" = 0 ]; then
        setpriv --reuid "$user" --regid "$user" --clear-groups --no-new-privs "$@"
    else
        "$@"
    fi
}

in_container() {
    as_user $runner env -i PATH=/usr/bin:/bin HOME="$stage/home" TMPDIR="$stage/tmp" \
        RRC_GPU_CACHE="$stage/cache" "$stage/opt/rrc-gpu/bin/entrypoint" "$@"
}

cd "$stage"
mkdir bin wheel docker opt home tmp data cache
ln -s "$python" bin/python3
cp "$repository/docker/install.sh" "$repository/docker/entrypoint.sh" docker
if [ -n "${RRC_GPU_WHEEL:-}" ]; then
    (cd "$OLDPWD" && cp "$RRC_GPU_WHEEL" "$stage/wheel")
else
    "$python" -m pip wheel --quiet --no-deps --wheel-dir wheel "$repository"
fi
chmod -R a+rX .
chmod 1777 opt tmp data cache
chmod a-w home

as_user $builder env PATH="$stage/bin:/usr/bin:/bin" HOME="$stage/home" \
    sh docker/install.sh "$stage"/wheel/*.whl "$stage/opt/rrc-gpu" cluster

cd data
in_container --version
in_container doctor
in_container dask --version
in_container python -c '
import getpass, os, pathlib, numpy as np
from PIL import Image
assert os.getuid() != 0 and getpass.getuser()
(pathlib.Path.home() / ".cupy").mkdir()
os.mkdir("noisy")
for seed in range(3):
    pixels = np.random.default_rng(seed).normal(128, 20, (64, 64)).astype(np.uint8)
    Image.fromarray(pixels).save(f"noisy/{seed}.png")
    Image.fromarray(pixels).save("photo.jpg", quality=20)
'
in_container python -c 'import os; os.mkdir(os.environ["CUPY_CACHE_DIR"])'
in_container python -c 'import os; os.rmdir(os.environ["CUPY_CACHE_DIR"])' # it outlived a start
in_container denoise noisy -o direct --backend cpu
in_container denoise noisy -o spread --backend cpu --scheduler local
for name in 0.png 1.png 2.png; do
    cmp direct/$name spread/$name
done
in_container denoise noisy -o direct --resume --json | grep -c '"status": "skipped"' | grep -qx 3
in_container deblock photo.jpg
test -s photo.deblocked.png
test -z "$(ls -A "$stage/home")"
echo "The image's steps work for a user with no name and a read-only home."
