#!/bin/bash
# Joins the shards of array.sbatch, or lists those that are missing.
#SBATCH --job-name=mcsim-merge
#SBATCH --time=01:00:00

exec python -m mcsim merge shard-*.h5 --out results.h5
