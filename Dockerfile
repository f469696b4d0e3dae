# Untested: this image has never been built or run. See docs/raspberry-pi.md.

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 wattwhen \
    && install -d -o wattwhen -g wattwhen /var/lib/wattwhen
COPY --from=build /usr/local/bin/wattwhen /usr/bin/wattwhen
USER wattwhen
VOLUME /var/lib/wattwhen
ENTRYPOINT ["wattwhen"]
CMD ["run"]
