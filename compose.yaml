# The example on Redis. To serve your own project: REX_PROJECT=./my-site docker compose up
# On PostgreSQL, at port 3001: docker compose --profile postgres up rex-postgres
services:
  rex: &rex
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

  rex-postgres:
    <<: *rex
    profiles: [postgres]
    environment:
      REX_DB: postgres://rex:${POSTGRES_PASSWORD:-rex}@postgres/rex?sslmode=disable
    ports:
      - "3001:3000"
    depends_on:
      postgres:
        condition: service_healthy

  # It has no port outside the project's own network.
  postgres:
    image: postgres:17-alpine
    profiles: [postgres]
    environment:
      POSTGRES_USER: rex
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rex}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # By TCP, since the server that the image first sets up with listens only on a socket.
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "rex"]
      interval: 2s
    restart: unless-stopped

volumes:
  postgres:
  redis:
