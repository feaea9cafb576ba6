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
# A minute before the limit, the sweep is told to save and exit. A pre-empted job starts again.
#SBATCH --signal=B:TERM@60
#SBATCH --requeue
#SBATCH --open-mode=append

# With `exec`, Slurm's signal reaches the sweep and not the shell.
exec .venv/bin/leoopt sweep ray.address=slurm "$@"
