#!/bin/bash
# Strong scaling: the same work on 1, 2, 4, ... of the job's ranks.
#   sbatch strong_scaling.slurm [input.h5] [options]
#SBATCH --job-name=hpcdmft-strong
#SBATCH --ntasks=64
#SBATCH --time=0:30:00
#SBATCH --exclusive
#SBATCH --output=hpcdmft-%j.log

# Load your MPI module and activate your Python environment here.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # pmix for Open MPI

srun python -m hpcdmft bench --scaling strong --output "strong-$SLURM_JOB_ID" "$@"
