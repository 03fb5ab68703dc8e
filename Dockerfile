FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 rex \
    && install -d -o rex /data
COPY --from=build /src/target/release/rex-supervisor /usr/local/bin/
# Mount or copy your own project over this one.
COPY examples/knowledge-base /app
USER rex
WORKDIR /app
ENV REX_DB=/data/data.db
VOLUME /data
EXPOSE 3000
# It reaps children and handles signals, so it needs no init before it.
ENTRYPOINT ["rex-supervisor"]
