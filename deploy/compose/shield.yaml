name: shield
origin: "${ORIGIN:-https://www.example.com}"
listen: ":8080"
admin: { listen: ":9080", token: "${ADMIN_TOKEN:-}" }
cluster: { secret: "${CHAIN_SECRET:-}" }
cache:
  memory: 256MiB
  disk: { path: /var/cache/rendition, size: 10GiB }
