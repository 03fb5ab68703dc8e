# The example on Redis. To serve your own project: REX_PROJECT=./my-site docker compose up
services:
  rex:
    build: .
    command: ["--workers", "8"]
    environment:
      REX_DB: redis://redis:6379
    # REX_SECRET_* variables, one a line.
    env_file:
      - path: ${REX_PROJECT:-./examples/knowledge-base}/.env
        required: false
    volumes:
      - ${REX_PROJECT:-./examples/knowledge-base}:/app:ro
      # For large bodies and journals, which spill to disk.
      - /tmp
    ports:
      - "3000:3000"
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 40s
    restart: unless-stopped
    depends_on:
      redis:
        condition: service_healthy

  redis:
    image: redis:7-alpine
    command: ["redis-server", "--appendonly", "yes"]
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
    restart: unless-stopped

volumes:
  redis:
