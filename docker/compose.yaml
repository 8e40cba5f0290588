# A Dask scheduler and its workers, restoring files in the folder $DATA:
#   export DATA=$PWD/images RUN_AS=$(id -u):$(id -g)
#   docker compose -f docker/compose.yaml --profile cpu up --detach --build
#   docker compose -f docker/compose.yaml run --rm job \
#       denoise noisy -o clean --resume --scheduler tcp://scheduler:8786
name: rrc-gpu

x-service: &service
  image: rrc-gpu:cpu
  pull_policy: never
  user: ${RUN_AS:?set RUN_AS to the uid:gid that may write to DATA}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [cluster]
  volumes:
    - ${DATA:?set DATA to the absolute path of the images' folder}:/data
    - kernels:/cache

# Not on-failure: a worker exits with 0 when it loses its scheduler.
x-daemon: &daemon
  <<: *service
  restart: unless-stopped

services:
  scheduler:
    <<: *daemon
    build: {context: .., dockerfile: docker/Dockerfile, target: cpu}
    command: [dask, scheduler, --host, scheduler, --port, "8786", --no-dashboard]
    volumes: []

  worker:
    <<: *daemon
    profiles: [cpu]
    command: [dask, worker, "tcp://scheduler:8786", --no-dashboard, --memory-limit, "0"]
    depends_on: [scheduler]
    deploy: {replicas: 2}

  # One worker drives one GPU. For each further GPU, copy this service with the next device id.
  gpu-worker:
    <<: *daemon
    profiles: [gpu]
    image: rrc-gpu:cuda
    build: {context: .., dockerfile: docker/Dockerfile, target: cuda}
    command:
      [dask, worker, "tcp://scheduler:8786", --no-dashboard, --memory-limit, "0", --nthreads, "3"]
    depends_on: [scheduler]
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, device_ids: ["0"], capabilities: [gpu]}

  job:
    <<: *service
    profiles: [job]
    depends_on: [scheduler]

volumes:
  kernels:

networks:
  # Dask runs whatever code it is sent, so no port is published and nothing leaves this network.
  cluster:
    internal: true
