#!/bin/bash
# Weak scaling: the same work for each rank, on 1, 2, 4, ... of the job's ranks.
#   sbatch weak_scaling.slurm [input.h5] [options]
#SBATCH --job-name=hpcdmft-weak
#SBATCH --ntasks=64
#SBATCH --time=0:30:00
#SBATCH --exclusive
#SBATCH --output=hpcdmft-%j.log

# Load your MPI module and activate your Python environment here.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # pmix for Open MPI

srun python -m hpcdmft bench --scaling weak --output "weak-$SLURM_JOB_ID" "$@"
