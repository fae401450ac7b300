# Two ARI nodes on one PostgreSQL, behind Caddy. See docs/operations.md.
name: trusted-ari

x-node: &node
  build: ..
  restart: unless-stopped
  # Longer than `timeouts.shutdown`, so that running calls can finish.
  stop_grace_period: 130s
  ulimits:
    nofile: 8192
  environment:
    ARI_DATABASE: postgres://ari:${POSTGRES_PASSWORD:?set it to the output of openssl rand -hex 16}@database/ari
    ARI_ADMIN_TOKEN: ${ARI_ADMIN_TOKEN:-}
    OPENAI_API_KEY: ${OPENAI_API_KEY:?set it to your API key}
  # The whole folder, so that a reload sees a file that an editor has replaced.
  working_dir: /etc/ari
  volumes:
    - .:/etc/ari:ro
  depends_on:
    database:
      condition: service_healthy

services:
  ari-1:
    <<: *node
    ports: ["127.0.0.1:7402:7402"]

  ari-2:
    <<: *node
    ports: ["127.0.0.1:7403:7402"]

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: ari
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - ledger:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, ari]
      interval: 2s
      retries: 30

  front:
    image: caddy:2
    restart: unless-stopped
    ports: ["80:80", "443:443"]
    environment:
      ARI_DOMAIN: ${ARI_DOMAIN:?set it to the name that agents connect to}
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data

volumes:
  ledger:
  certificates:
