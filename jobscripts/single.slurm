#!/bin/bash
# One job. Submitting it again resumes it.
#   sbatch single.slurm input.h5 [options]
#SBATCH --job-name=hpcdmft
#SBATCH --ntasks=64
#SBATCH --time=1:00:00
#SBATCH --output=hpcdmft-%j.log

# Load your MPI module and activate your Python environment here.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # pmix for Open MPI

srun python -m hpcdmft "$@"
