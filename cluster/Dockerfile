# The image of a Ray node. From the project's root:
#   docker build -f cluster/Dockerfile -t hsray:0.1.0 .
FROM python:3.11-slim-bookworm

# KubeRay probes a node with wget, and Ray's launcher copies files with rsync.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends procps rsync wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray

WORKDIR /opt/hsray
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY hsray hsray
# PyPI's torch brings several GB of CUDA. For CPU nodes, name an index of CPU builds:
#   --build-arg PIP_EXTRA_INDEX_URL=...
ARG PIP_EXTRA_INDEX_URL
RUN pip install --no-cache-dir --constraint constraints.txt .

USER 1000
WORKDIR /home/ray
ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
CMD ["hsray", "--help"]
