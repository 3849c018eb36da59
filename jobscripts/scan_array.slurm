#!/bin/bash
# A scan as a job array. `hpcdmft scan ... --list` shows the task numbers; each task updates the table.
#   sbatch --array=0-2 scan_array.slurm input.h5 --over system.beta=5,10,20
#SBATCH --job-name=hpcdmft-scan
#SBATCH --ntasks=16
#SBATCH --time=1:00:00
#SBATCH --output=hpcdmft-%A_%a.log

# Load your MPI module and activate your Python environment here.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # pmix for Open MPI

srun python -m hpcdmft scan "$@" --task "${SLURM_ARRAY_TASK_ID:?submit this with --array}"
