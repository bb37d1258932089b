#!/bin/bash
#SBATCH --job-name=hpcdelay
#SBATCH --ntasks=8
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@300
#SBATCH --no-requeue
# Slot after slot until the job is done:  sbatch slurm/chain.sbatch JOB.toml FILE.h5
# Later slots take their size from the lines above, so edit those rather than giving sbatch options.
# It is never requeued, since a slot that is pre-empted submits the next one itself, and there would be two chains.

# module load openmpi python
# source ~/hpcdelay-env/bin/activate

job=${1:?a job file} results=${2:?a results file}
verdict=$results.verdict-$SLURM_JOB_ID

# pmi2 suits MPICH, and Intel MPI once I_MPI_PMI_LIBRARY names Slurm's libpmi2.so. Open MPI needs pmix.
srun --kill-on-bad-exit --export=ALL --mpi="${MPI_PLUGIN:-pmi2}" hpcdelay run "$job" -o "$results" --verdict "$verdict" || true

word=$(cat "$verdict" 2> /dev/null || true)
rm -f "$verdict"
case $word in
    done) ;;
    continue)
        # The next slot stays on this one's account, and must not inherit its memory or its binding.
        export SBATCH_ACCOUNT=${SLURM_JOB_ACCOUNT:-}
        [[ $SBATCH_ACCOUNT ]] || unset SBATCH_ACCOUNT
        for name in "${!SLURM_@}"; do [[ $name == SLURM_CONF* || $name == SLURM_JWT ]] || unset "$name"; done
        sbatch "$0" "$job" "$results" ;;
    *) exit 1 ;;
esac
