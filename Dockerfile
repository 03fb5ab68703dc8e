FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 rex \
    && useradd --no-log-init --uid 10001 --gid rex rex \
    && install -d -o rex -g rex /data
COPY --from=build /src/target/release/rex-supervisor /usr/local/bin/
# Mount or copy your own project over this one.
COPY examples/knowledge-base /app
# By number, as Kubernetes can't check runAsNonRoot against a name.
USER 10001:10001
WORKDIR /app
# A default only: --db, REX_DB and the project's [db] all beat it.
ENV REX_DEFAULT_DB_PATH=/data/data.db
VOLUME /data
EXPOSE 3000
# It reaps children and handles signals, so it needs no init before it.
ENTRYPOINT ["rex-supervisor"]
