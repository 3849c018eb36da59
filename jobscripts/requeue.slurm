#!/bin/bash
# A job that requeues itself at its time limit until it has converged. Do not pass --fresh.
#   sbatch requeue.slurm input.h5 [options]
#SBATCH --job-name=hpcdmft
#SBATCH --ntasks=64
#SBATCH --time=1:00:00
#SBATCH --output=hpcdmft-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=USR1@60

# Load your MPI module and activate your Python environment here.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # pmix for Open MPI

srun python -m hpcdmft "$@"
status=$?

# 75 means stopped and resumable. The count ends a job whose iterations are longer than its limit.
if [[ $status == 75 && ${SLURM_RESTART_COUNT:-0} -lt 20 ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
