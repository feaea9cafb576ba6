# A Ray cluster on machines of your own, reached by SSH. Fill in the marked places, then, from
# this folder:
#
#   ray up cluster.yaml
#   ray attach cluster.yaml
#   leoopt sweep ray.address=localhost:6379 deployments=1000     # on the head
#   ray down cluster.yaml
#
# Each machine needs rsync, make, and the same python3 (3.11 to 3.13, with venv). See
# docs/cluster.md.
cluster_name: leoopt

provider:
  type: local
  head_ip: HEAD_ADDRESS                    # fill in
  worker_ips: [WORKER_ADDRESS_1, WORKER_ADDRESS_2]  # fill in; all of them are started

auth:
  ssh_user: USER_NAME                      # fill in
  # The head logs in to the workers with this key, so `ray up` copies it there: make one for this use.
  ssh_private_key: ~/.ssh/leoopt_cluster   # fill in

upscaling_speed: 100

file_mounts:
  ~/leoopt: .
rsync_exclude: [.git, .venv, __pycache__, .*_cache, /results]

setup_commands:
  - make -C ~/leoopt install
  # A line of its own for `ray attach`; the commands below name their programs in full.
  - grep -qF leoopt/.venv/bin ~/.profile || echo 'PATH="$HOME/leoopt/.venv/bin:$PATH"' >> ~/.profile

# These only start Ray. Run `ray down` before a second `ray up`.
head_start_ray_commands:
  - >-
    ulimit -n 65536; RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
    ~/leoopt/.venv/bin/ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - >-
    ulimit -n 65536; RAY_USAGE_STATS_ENABLED=0
    ~/leoopt/.venv/bin/ray start --address=$RAY_HEAD_IP:6379
