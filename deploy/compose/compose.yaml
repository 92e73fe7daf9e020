# ORIGIN=https://www.example.com CHAIN_SECRET=... ADMIN_TOKEN=... docker compose up --build
name: rendition

x-node: &node
  build: { context: ../.., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  environment:
    ORIGIN: ${ORIGIN:?name the site to front}
    CHAIN_SECRET: ${CHAIN_SECRET:?set a long random secret}
    ADMIN_TOKEN: ${ADMIN_TOKEN:?set a long random token}

services:
  edge:
    <<: *node
    ports: ["8080:8080", "127.0.0.1:9080:9080"]
    volumes: ["./edge.yaml:/etc/rendition/rendition.yaml:ro"]
    depends_on: [regional]
  regional:
    <<: *node
    volumes: ["./regional.yaml:/etc/rendition/rendition.yaml:ro"]
    depends_on: [shield]
  shield:
    <<: *node
    volumes: ["./shield.yaml:/etc/rendition/rendition.yaml:ro", "shield:/var/cache/rendition"]
  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["../prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/rendition.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/rendition.yaml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/rendition.json:ro

volumes:
  shield:
  prometheus:
