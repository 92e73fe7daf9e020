# One node in front of a site. Only `origin` is required; docs/configuration.md has every setting.
listen: 127.0.0.1:8080
origin: https://www.example.com # or a folder

admin:
  listen: 127.0.0.1:9080
  token: "${ADMIN_TOKEN:-}" # purges are refused without one

cache:
  memory: 256MiB
  # disk: { path: /var/cache/rendition, size: 20GiB }

rules:
  - ignore_parameters: [utm_*, fbclid, gclid]
  - { paths: [/admin/, /account/], cache: false }
