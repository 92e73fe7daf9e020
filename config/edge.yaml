# The node of a chain of three that visitors reach.
name: edge
listen: 127.0.0.1:8080
parents: [http://127.0.0.1:8081]
# link: { rtt: 10ms, bandwidth: 400Mbit } # the cost of going upstream; measured when absent

cluster:
  secret: "${CHAIN_SECRET:-}" # the same on every node; without one, each plans and purges alone

admin:
  listen: 127.0.0.1:9080
  token: "${ADMIN_TOKEN:-}"

cache:
  memory: 256MiB
