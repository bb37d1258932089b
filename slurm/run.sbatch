#!/bin/bash
#SBATCH --job-name=hpcdelay
#SBATCH --ntasks=8
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@300
# One slot of a job:  sbatch slurm/run.sbatch JOB.toml FILE.h5
# The signal makes it save and stop before the limit. Submit it again to resume.

# module load openmpi python
# source ~/hpcdelay-env/bin/activate

# pmi2 suits MPICH, and Intel MPI once I_MPI_PMI_LIBRARY names Slurm's libpmi2.so. Open MPI needs pmix.
srun --kill-on-bad-exit --export=ALL --mpi="${MPI_PLUGIN:-pmi2}" hpcdelay run "${1:?a job file}" -o "${2:?a results file}"
