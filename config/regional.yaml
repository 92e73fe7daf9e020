# The middle of a chain of three. Several edges may share it.
name: regional
listen: 127.0.0.1:8081
parents: [http://127.0.0.1:8082]
# link: { rtt: 30ms, bandwidth: 200Mbit } # the cost of going upstream; measured when absent

cluster:
  secret: "${CHAIN_SECRET:-}" # the same on every node; without one, each plans and purges alone

admin:
  listen: 127.0.0.1:9081
  token: "${ADMIN_TOKEN:-}"

cache:
  memory: 256MiB
