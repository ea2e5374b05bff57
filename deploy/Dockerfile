# From the repository's root, for CPUs and for CUDA:
#   docker build -f deploy/Dockerfile --build-arg TORCH=cpu -t atlasbench:cpu .
#   docker build -f deploy/Dockerfile --build-arg TORCH=cuda -t atlasbench:cuda .
# PyTorch's default build brings CUDA's libraries with it. The driver comes from the host.
ARG TORCH=cpu

FROM python:3.11-slim AS base
# KubeRay's health checks call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
ENV PIP_NO_CACHE_DIR=1 RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
WORKDIR /opt/atlasbench
COPY constraints.txt .

FROM base AS cpu
RUN pip install -c constraints.txt --no-deps --index-url https://download.pytorch.org/whl/cpu torch

FROM base AS cuda
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
RUN pip install -c constraints.txt torch

FROM ${TORCH}
COPY pyproject.toml README.md LICENSE ./
COPY registry registry
COPY methods methods
COPY platform platform
COPY dashboards dashboards
COPY benchmarks benchmarks
RUN pip install -c constraints.txt . && useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
ENV NUMBA_CACHE_DIR=/tmp/numba
# Without this file, a head asks the cloud's metadata service where it runs.
RUN echo '{}' > ray_bootstrap_config.yaml
