# For Ray's cluster launcher: an on-demand head, and spot workers that come and go with the work.
# Replace the values in capitals. docs/cluster.md has the commands.
cluster_name: hsray
# The launcher of a Ray before 2.61 refuses this key. Upgrade Ray, and keep the key.
auth_mode: token
max_workers: 20
upscaling_speed: 2.0
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: YOUR_REGISTRY/hsray:0.2.0
  container_name: hsray

head_node_type: head
available_node_types:
  head:
    # The head runs the driver, and no trials.
    resources: {CPU: 0}
    node_config:
      InstanceType: m7i.xlarge
      # It starts the workers, so it needs all of aws-head-policy.json.
      IamInstanceProfile: {Name: HEAD_PROFILE}
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 150}}]
  spot_worker:
    min_workers: 0
    max_workers: 20
    resources: {}
    node_config:
      # Each of its 16 vCPUs is a whole core, with 2 GB.
      InstanceType: c7a.4xlarge
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: {Name: WORKER_PROFILE_THAT_MAY_WRITE_THE_BUCKET}
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 150}}]

# The image has all that a node needs.
cluster_synced_files: []
setup_commands: []
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  # The keeper brings a node back that was cut off, and the lock allows only one keeper.
  - >-
    ulimit -n 65536; setsid --fork flock --nonblock /tmp/hsray-keeper.lock
    python -m hsray.sweep.keeper ray start --block --address=$RAY_HEAD_IP:6379
    >>/tmp/hsray-keeper.log 2>&1
