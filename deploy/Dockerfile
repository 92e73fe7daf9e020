# From the top of the checkout: docker build -f deploy/Dockerfile -t rendition .
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN scripts/prerequisites build && cargo build --release --locked && mkdir /cache
# These fonts are for the text in an SVG.
RUN scripts/prerequisites /usr/share/fonts/truetype/dejavu/DejaVuSans.ttf:fonts-dejavu-core

FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /source/target/release/rendition /usr/bin/rendition
COPY --from=build /usr/share/fonts/truetype/dejavu /usr/share/fonts/truetype/dejavu
COPY --from=build /usr/share/doc/fonts-dejavu-core/copyright /usr/share/doc/fonts-dejavu-core/
COPY --from=build --chown=65532:65532 /cache /var/cache/rendition
USER 65532:65532
EXPOSE 8080 9080
ENTRYPOINT ["/usr/bin/rendition"]
CMD ["serve", "--config", "/etc/rendition/rendition.yaml"]
