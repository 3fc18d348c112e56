#!/bin/bash
# Submit a run as a job array with a dependent merge, from a shell in which `python` has mcsim:
#     submit_array.sh SHARDS [RUN FLAGS...]
set -euo pipefail
here=$(dirname "$0")
shards=${1:?usage: submit_array.sh SHARDS [RUN FLAGS...]}

array=$(sbatch --parsable --array="0-$((shards - 1))" "$here/array.sbatch" "$@")
# After any outcome, so that the merge can say which shards are missing.
sbatch --dependency="afterany:${array%%;*}" "$here/merge.sbatch"
