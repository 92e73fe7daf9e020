name: edge
parents: [http://regional:8080]
listen: ":8080"
admin: { listen: ":9080", token: "${ADMIN_TOKEN:-}" }
cluster: { secret: "${CHAIN_SECRET:-}" }
cache: { memory: 256MiB }
