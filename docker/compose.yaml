# The whole stack on the demo network, under an invented storm. See docs/deployment.md.
name: gridrisk

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotates, unlike the default

x-gridrisk: &gridrisk
  <<: *service
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]

x-check: &check
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 60s

services:
  kafka:
    <<: *service
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://127.0.0.1:19093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # gridrisk creates its topics, each with its own retention.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *check
      timeout: 20s  # it starts a JVM
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]

  worker:
    <<: *gridrisk
    command: [serve, demo, --kafka, "kafka:19092", --host, 0.0.0.0]
    ports: ["127.0.0.1:6066:6066"]
    volumes: ["cache:/var/cache/gridrisk"]
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
    # The image has the health check.

  simulator:
    <<: *gridrisk
    command: [storm, demo, --kafka, "kafka:19092", --speed, "${STORM_SPEED:-12}"]
    depends_on:
      worker: {condition: service_healthy}
    # It serves nothing. It exits when a send fails, and is restarted.
    healthcheck: {disable: true}

  # Turns the messages on the topic `telegraf` into events. It polls no weather service unless
  # you add, for example, `--poll, metar`.
  connect:
    <<: *gridrisk
    command: [connect, demo, --kafka, "kafka:19092", --host, 0.0.0.0, --port, "6067",
              --from, telegraf, --mapping, telegraf, --tags, /scada/tags.csv]
    ports: ["127.0.0.1:6067:6067"]
    volumes: ["./scada:/scada:ro", "cache:/var/cache/gridrisk"]
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:6067/healthz', timeout=4)"]

  # Stands in for a SCADA system behind Telegraf.
  scada:
    <<: *gridrisk
    entrypoint: [python, /scada/send.py]
    command: ["kafka:19092", telegraf]
    volumes: ["./scada:/scada:ro"]
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck: {disable: true}

  # Writes the dashboards and rules, then exits.
  mixin:
    <<: *gridrisk
    command: [dashboards, --out, /mixin]
    restart: "no"
    volumes: ["mixin:/mixin"]
    healthcheck: {disable: true}

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=${PROMETHEUS_RETENTION:-90d}
      - --web.external-url=http://127.0.0.1:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../config/prometheus:/etc/prometheus:ro
      - mixin:/mixin:ro
      - prometheus:/prometheus
    depends_on:
      mixin: {condition: service_completed_successfully}
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
      - --web.external-url=http://127.0.0.1:9093
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ../config/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]

  grafana:
    <<: *service
    image: grafana/grafana:12.4.10
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?Choose a password and put it in docker/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /mixin/gridrisk-overview.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ../config/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ../config/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - mixin:/mixin:ro
      - grafana:/var/lib/grafana
    depends_on:
      mixin: {condition: service_completed_successfully}
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  alertmanager:
  cache:
  grafana:
  kafka:
  mixin:
  prometheus:
