# docker compose up                 on the CPU, at localhost:8000
# docker compose up gpu             on a GPU, at localhost:8001
# docker compose up nginx           two replicas behind nginx, at localhost:8080
#
# Put any FOURTAP_* and AWS_* settings in a file named .env beside this one. A setting that names
# a file or a folder also needs a volume, such as ./photos:/photos:ro.

x-fourtap: &fourtap
  build: { context: ., target: cpu }
  env_file: [{ path: .env, required: false }]
  environment:
    FOURTAP_TOKEN: ${FOURTAP_TOKEN:-}
    # The ports below and nginx depend on these, whatever .env says.
    FOURTAP_HOST: 0.0.0.0
    FOURTAP_PORT: "8000"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # An upload, the work and the response may each take FOURTAP_TIMEOUT_SECONDS.
  stop_grace_period: 100s

x-replica: &replica
  <<: *fourtap
  profiles: [replicas]
  # Each replica budgets half of the memory that it sees, so each needs a limit.
  mem_limit: 4g

services:
  fourtap:
    <<: *fourtap
    ports: ["127.0.0.1:8000:8000"]

  # In a profile, as the reservation stops compose on a host with no GPU.
  gpu:
    <<: *fourtap
    profiles: [gpu]
    build: { context: ., target: gpu }
    ports: ["127.0.0.1:8001:8000"]
    deploy:
      resources:
        reservations:
          devices:
            - { driver: nvidia, count: 1, capabilities: [gpu] }

  replica-1: *replica
  replica-2: *replica

  nginx:
    profiles: [replicas]
    image: nginx:stable-alpine
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro"]
    restart: unless-stopped
    depends_on:
      replica-1: { condition: service_healthy, restart: true }
      replica-2: { condition: service_healthy, restart: true }
