# A Ray cluster on machines of your own, reached by SSH. Fill in the marked places, then, from
# this folder:
#
#   ray up cluster.yaml
#   ray attach cluster.yaml
#   leoopt sweep ray.address=auto deployments=1000     # on the head
#   ray down cluster.yaml
#
# Each machine needs rsync, make, and the same python3 (3.11 to 3.13, with venv). See
# docs/guides/cluster.md.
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
  # `ray attach`, `exec` and `down` need the commands on the PATH. Ray reads ~/.bashrc, and a login
  # shell reads the first of the other three that exists.
  - >-
    cd; touch .bashrc .profile; for file in .bashrc .bash_profile .bash_login .profile; do
    test ! -e $file || grep -qF leoopt/.venv/bin $file
    || printf '\nexport PATH="$HOME/leoopt/.venv/bin:$PATH"\n' >> $file; done

# These only start Ray. Run `ray down` before a second `ray up`.
head_start_ray_commands:
  # Ray's second autoscaler counts the head as a worker, and so leaves one out. The other variables
  # keep Ray from contacting the internet, which is why it must be told the address that SSH came to.
  - >-
    ulimit -n 65536; RAY_enable_autoscaler_v2=0 RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
    ~/leoopt/.venv/bin/ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  # `ray down` stops only the head. Unlike `ray start`, this worker then leaves at once.
  - >-
    ulimit -n 65536; grep -m1 ^Joined
    <(setsid ~/leoopt/.venv/bin/python -P -m leoopt._pipeline.compute.node $RAY_HEAD_IP:6379 </dev/null)
