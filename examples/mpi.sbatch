#!/bin/bash
# An MPI run that commits before its time is up, and requeues itself until it is finished:
#     sbatch --ntasks=64 mpi.sbatch [RUN FLAGS...]
#SBATCH --job-name=mcsim-mpi
#SBATCH --time=01:00:00
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm signals the tasks of srun directly. --wait ends the step if a rank dies. MPICH and Intel
# MPI take pmi2; for Open MPI, set SLURM_MPI_TYPE=pmix. Some versions of srun, from 22.05, do not
# inherit --cpus-per-task.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --wait=30 \
    python -m mcsim run --mpi "$@"
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
