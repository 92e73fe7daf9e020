parents: [dns+http://rendition-shield:8080] # every ready pod of the headless service
listen: ":8080"
admin: { listen: ":9080", token: "${ADMIN_TOKEN:-}" }
cluster: { secret: "${CHAIN_SECRET:-}" }
cache: { memory: 512MiB }
# trusted_proxies: [10.0.0.0/8] # your ingress, so that its X-Forwarded-For and -Proto count
log: { format: json }
shutdown: { delay: 5s } # until the pod has left its service
