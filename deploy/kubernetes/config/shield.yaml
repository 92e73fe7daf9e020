origin: https://www.example.com
listen: ":8080"
admin: { listen: ":9080", token: "${ADMIN_TOKEN:-}" }
cluster: { secret: "${CHAIN_SECRET:-}" }
cache:
  memory: 512MiB
  disk: { path: /var/cache/rendition/entries, size: 18GiB } # under the volume's size
log: { format: json }
shutdown: { delay: 5s } # until the pod has left its service
