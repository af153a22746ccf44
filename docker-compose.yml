# A trial on this machine: open http://localhost:4181 and sign in as orders.user, password demo-password.
# Its secrets are public, so every port is published on loopback only.
services:
  keycloak:
    image: keycloak/keycloak:26.7.3
    command: [start-dev, --import-realm, --hostname=http://localhost:8080, --hostname-backchannel-dynamic=true]
    environment:
      KC_BOOTSTRAP_ADMIN_USERNAME: admin
      KC_BOOTSTRAP_ADMIN_PASSWORD: admin
    volumes:
      # Keycloak does not start unless the file is named after its realm.
      - ./testdata/keycloak-realm.json:/opt/keycloak/data/import/acme-realm.json:ro
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      # The image has bash, but neither curl nor wget.
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/8080 && printf 'GET /realms/acme HTTP/1.0\\r\\nHost: localhost\\r\\n\\r\\n' >&3 && head -n 1 <&3 | grep -q ' 200 '"]
      interval: 5s
      start_period: 2m

  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: [redis:/data]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  # It does not wait for Keycloak: until that is up, it offers local login.
  broker:
    build: {context: ., target: broker}
    command: [serve, --config, /etc/broker/broker.yaml]
    volumes:
      - ./examples/compose:/etc/broker:ro
      - broker:/data
    ports: ["127.0.0.1:4180:4180"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 90s
    depends_on:
      redis: {condition: service_healthy}

  sampleapp:
    build: {context: ., target: sampleapp}
    environment:
      SAMPLEAPP_BROKER_URL: http://localhost:4180
      SAMPLEAPP_BROKER_INTERNAL_URL: http://broker:4180
      SAMPLEAPP_APP_ID: shop
      SAMPLEAPP_APP_SECRET: shop-secret-for-the-trial
      SAMPLEAPP_APP_URL: http://localhost:4181
    ports: ["127.0.0.1:4181:4181"]
    read_only: true
    cap_drop: [ALL]
    depends_on:
      broker: {condition: service_healthy}

volumes:
  redis:
  broker:
