# The whole stack on one machine, for trying it out: docker compose -f deploy/compose.yaml up --build
# Its passwords are public, and so its ports are on loopback only.
name: rightsd

services:
  rightsd:
    build: ..
    environment:
      RIGHTSD_AMQP__URL: amqp://rightsd:local-only@rabbitmq:5672/%2f
      RIGHTSD_POSTGRES__URL: postgres://rightsd:local-only@postgres:5432/rightsd
      RIGHTSD_STORAGE__URL: s3://agreements
      RIGHTSD_STORAGE__ENDPOINT: http://s3:7070
      RIGHTSD_API__BASE_URL: http://127.0.0.1:8080
      RIGHTSD_AUTH__SECRET: local-only-and-known-to-everyone-who-reads-this
      RIGHTSD_OPS__TOKEN: local-only
      AWS_ACCESS_KEY_ID: rightsd
      AWS_SECRET_ACCESS_KEY: local-only
      AWS_REGION: us-east-1
      AWS_EC2_METADATA_DISABLED: "true"
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9464:9464"]
    depends_on: [postgres, rabbitmq, s3]
    stop_grace_period: 30s
    restart: unless-stopped

  postgres:
    image: postgres:17.6
    environment:
      POSTGRES_USER: rightsd
      POSTGRES_PASSWORD: local-only
    volumes: ["postgres:/var/lib/postgresql/data"]

  rabbitmq:
    image: rabbitmq:4.1.4-management
    # RabbitMQ keeps its data under its host name.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: rightsd
      RABBITMQ_DEFAULT_PASS: local-only
    ports: ["127.0.0.1:5672:5672", "127.0.0.1:15672:15672"]
    volumes: ["rabbitmq:/var/lib/rabbitmq"]

  s3:
    image: versity/versitygw:v1.8.0
    command: [posix, /buckets]
    environment:
      ROOT_ACCESS_KEY: rightsd
      ROOT_SECRET_KEY: local-only
    # Each folder there is a bucket.
    volumes: ["agreements:/buckets/agreements"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.0.2
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: local-only
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rightsd.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  agreements:
  postgres:
  rabbitmq:
