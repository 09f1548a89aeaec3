# The image of a Ray node. From the project's root:
#   docker build -f cluster/Dockerfile -t hsray:0.2.0 .
FROM python:3.11-slim-bookworm

# KubeRay probes a node with wget. Ray's launcher reaches workers with ssh and rsync, and hands
# its key to this user with sudo. OpenCV, which imageruler imports, needs the two libraries.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        libgl1 libglib2.0-0 openssh-client procps rsync sudo wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray \
    && install --directory --owner ray /home/ray/.ray \
    && echo 'ray ALL=(root) NOPASSWD: /usr/bin/chown * /home/ray/ray_bootstrap_*' >/etc/sudoers.d/ray

WORKDIR /opt/hsray
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY hsray hsray
# PyPI's torch brings several GB of CUDA. For CPU nodes, name an index of CPU builds:
#   --build-arg PIP_EXTRA_INDEX_URL=...
ARG PIP_EXTRA_INDEX_URL
# The head starts workers on AWS through boto3.
RUN pip install --no-cache-dir --constraint constraints.txt . boto3

USER 1000
WORKDIR /home/ray
# The launcher mounts its files under the HOME that the image declares, and else under /root.
ENV HOME=/home/ray RAY_worker_niceness=0
ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
CMD ["hsray", "--help"]
