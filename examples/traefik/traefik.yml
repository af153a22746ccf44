# Traefik's install configuration. The routes are in broker.yml.
entryPoints:
  websecure:
    address: ":443"
    http:
      tls: {}

providers:
  file:
    filename: /etc/traefik/broker.yml
