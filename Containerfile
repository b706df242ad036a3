# UNTESTED: no container engine has built or run this. docs/install.md says how to run it.

FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /plait
COPY . .
RUN make deb

FROM docker.io/library/debian:bookworm-slim
COPY --from=build /plait/target/deb/ /tmp/deb/
RUN apt-get update \
    && apt-get install --yes --no-install-recommends /tmp/deb/plait_*.deb \
    && rm -r /tmp/deb /var/lib/apt/lists/*
ENTRYPOINT ["plait"]
CMD ["run", "--config", "/etc/plait/plait.toml"]
