#!/bin/bash
# One shard for each array task. Submit it with submit_array.sh, or run missing shards again with
#     sbatch --array=3,7 array.sbatch SHARDS [RUN FLAGS...]
#SBATCH --job-name=mcsim-shard
#SBATCH --time=01:00:00
#SBATCH --cpus-per-task=1
#SBATCH --signal=B:USR1@60

# The number of shards is an argument, since Slurm's task count changes when some are run again.
shards=$1
shift
# With exec, Python takes the shell's place, and so gets its signals.
exec python -m mcsim run --shard "$SLURM_ARRAY_TASK_ID/$shards" --out "shard-{shard}.h5" "$@"
