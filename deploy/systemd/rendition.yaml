# Name your site, and then: systemctl enable --now rendition
# /usr/share/doc/rendition/docs/configuration.md has every setting. Secrets go in /etc/rendition/environment.
origin: http://127.0.0.1:8000 # a URL, a folder or s3://bucket/prefix
listen: 127.0.0.1:8080 # ":80" serves every address

admin:
  listen: 127.0.0.1:9080
  token: "${ADMIN_TOKEN:-}" # purges are refused without one

cluster:
  secret: "${CHAIN_SECRET:-}" # the same on every node of a chain

cache:
  memory: 256MiB
  disk: { path: /var/cache/rendition, size: 2GiB }
