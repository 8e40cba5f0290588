# From the repository's root:
#   docker build -f docker/Dockerfile --target cpu  -t rrc-gpu:cpu  .
#   docker build -f docker/Dockerfile --target cuda -t rrc-gpu:cuda .
ARG PYTHON=3.11

# The full Python image has the compiler. Nothing but the wheel leaves this stage.
FROM python:${PYTHON}-bookworm AS wheel
COPY . /source
RUN python -m pip wheel --no-cache-dir --no-deps --wheel-dir /wheel /source

FROM python:${PYTHON}-slim-bookworm AS base

FROM base AS installer
COPY --from=wheel /wheel /wheel
COPY docker/install.sh docker/entrypoint.sh /docker/

FROM installer AS install-cpu
RUN sh /docker/install.sh /wheel/*.whl /opt/rrc-gpu cluster,formats

FROM installer AS install-cuda
# 12 needs NVIDIA driver 525 or later, and 13 needs 580.
ARG CUDA=12
RUN sh /docker/install.sh /wheel/*.whl /opt/rrc-gpu "cluster,formats,cuda${CUDA}"

FROM base AS runtime
ENV PATH=/opt/rrc-gpu/bin:$PATH
# Dask's GPU monitor ends a scheduler or a worker on any error from NVML, as on a partitioned GPU.
ENV DASK_DISTRIBUTED__DIAGNOSTICS__NVML=False
# A new named volume takes this mode, so any user can keep compiled kernels in it.
RUN mkdir -m 1777 /cache
WORKDIR /data
# A number, so that Kubernetes can tell that it is not root. Any other works as well.
USER 65532:65532
ENTRYPOINT ["/opt/rrc-gpu/bin/entrypoint"]
CMD ["--help"]

# The CUDA libraries come with CuPy's wheels, and the container toolkit mounts the host's driver.
FROM runtime AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64
COPY --from=install-cuda /opt/rrc-gpu /opt/rrc-gpu

FROM runtime AS cpu
COPY --from=install-cpu /opt/rrc-gpu /opt/rrc-gpu
