#!/bin/sh
# usage: sbatch docker/slurm.sh noisy -o clean
# Eight array tasks with a GPU each restore one shard each. A task that is requeued resumes.
#SBATCH --job-name=rrc-gpu
#SBATCH --array=0-7
#SBATCH --gpus=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Not the array's size: one task that is submitted again, with --array=3, must keep its files.
shards=8

# All tasks and later jobs share the compiled kernels. Any folder that the nodes can write will do.
export CUPY_CACHE_DIR="${CUPY_CACHE_DIR:-${SCRATCH:-$HOME}/.cupy/kernel_cache}"

# From the image, put `apptainer run --nv rrc-gpu.sif` in place of `rrc-gpu`.
exec rrc-gpu denoise "$@" --resume --json --shard "$SLURM_ARRAY_TASK_ID/$shards"
