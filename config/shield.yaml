# The top of a chain of three: the only node that the origin hears from.
name: shield
listen: 127.0.0.1:8082
origin: "${ORIGIN:-https://www.example.com}" # a URL, a folder or s3://bucket/prefix
# link: { rtt: 80ms, bandwidth: 100Mbit } # the cost of going upstream; measured when absent

cluster:
  secret: "${CHAIN_SECRET:-}" # the same on every node; without one, each plans and purges alone

admin:
  listen: 127.0.0.1:9082
  token: "${ADMIN_TOKEN:-}"

cache:
  memory: 256MiB
