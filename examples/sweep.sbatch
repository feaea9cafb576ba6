#!/bin/bash
# A sweep on all nodes of a Slurm job. From the project's folder, after `make install`:
#
#   sbatch examples/sweep.sbatch experiment=dac_bits deployments=1000
#
# Submit the same command again to go on after the time limit.
#SBATCH --job-name=leoopt
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

.venv/bin/leoopt sweep ray.address=slurm "$@" &
sweep=$!
# USR1 comes a minute before the limit: the sweep is told to save and exit. TERM reaches it unaided.
trap 'kill $sweep' USR1
trap : TERM
while wait $sweep; status=$?; kill -0 $sweep 2>/dev/null; do :; done

# Slurm ends the workers when a pre-empted job's grace time begins. Before version 24.05, it takes
# the exit that follows for a failure, so the job must put itself back in the queue.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
if ((status)) && [[ $(squeue -h -t running,signaling -j "$job" -O PreemptTime) =~ [0-9] ]]; then
    echo "The job was pre-empted, and goes back to the queue."
    scontrol requeue "$job"
fi
exit $status
