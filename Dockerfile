FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked -p ari-server

FROM debian:bookworm-slim
RUN useradd --system --uid 10001 ari && install -d -o ari /var/lib/ari
COPY --from=build /src/target/release/ari-server /usr/local/bin/
USER ari
# Mount ari.toml here, with `listen = "0.0.0.0:7400"`. A SQLite ledger is kept beside it.
WORKDIR /var/lib/ari
VOLUME /var/lib/ari
EXPOSE 7400
ENTRYPOINT ["ari-server"]
CMD ["serve"]
