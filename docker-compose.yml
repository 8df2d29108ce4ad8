# docker compose up -d --build             the daemon and its Redis, at http://127.0.0.1:8690
# docker compose up --build offline        the same on a simulated exchange, at http://127.0.0.1:8691
# docker compose --profile offline down    stops both; a plain `down` leaves the offline ones running
name: lamv

x-lamv: &lamv
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  logging: &logging
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-ready: &ready
  test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8690/readyz', timeout=5)"]
  interval: 15s
  timeout: 10s
  retries: 8
  start_period: 30m  # a first start fetches a year of bars

x-redis: &redis
  image: redis:7.4-alpine
  logging: *logging
  healthcheck:
    test: [CMD, redis-cli, -e, -p, "6379", ping]
    interval: 5s
    timeout: 3s
    retries: 10

services:
  lamv:
    <<: *lamv
    # Exit code 2 means wrong settings, which no restart mends. Docker cannot leave one exit code
    # out of a restart policy, so the container then waits, with the cause at the end of its log.
    command:
      - sh
      - -c
      - |
        trap 'kill $$!; wait $$!; exit $$?' TERM INT
        lamv run /etc/lamv/container.toml &
        wait $$!
        code=$$?
        [ $$code = 2 ] || exit $$code
        echo "lamv has stopped. Mend what it says above, then: docker compose restart lamv" >&2
        trap 'kill $$!; exit 2' TERM INT
        sleep infinity &
        wait $$!
    environment:
      LAMV_REDIS_URL: redis://redis:6379
      LAMV_NOTIFY_URLS: ${LAMV_NOTIFY_URLS:-}
      POLYGON_API_KEY: ${POLYGON_API_KEY:-}
      APCA_API_KEY_ID: ${APCA_API_KEY_ID:-}
      APCA_API_SECRET_KEY: ${APCA_API_SECRET_KEY:-}
    volumes:
      - ./deploy:/etc/lamv:ro  # the whole folder, for the plug-ins and lists beside the settings
      - state:/var/lib/lamv
    ports: ["127.0.0.1:8690:8690"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck: *ready
    restart: unless-stopped

  redis:
    <<: *redis
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    ports: ["127.0.0.1:6390:6379"]  # where `lamv subscribe` looks by default
    restart: unless-stopped

  # The simulated clock starts over with its process, so these three keep nothing and do not restart.
  offline:
    <<: *lamv
    profiles: [offline]
    command: [lamv, run, /etc/lamv/offline.toml]
    environment:
      LAMV_REDIS_URL: redis://offline-redis:6379
      POLYGON_API_KEY: simulated-key
    tmpfs: [/tmp, "/var/lib/lamv:uid=10001"]
    volumes: ["./deploy:/etc/lamv:ro"]
    ports: ["127.0.0.1:8691:8690"]
    depends_on:
      exchange: {condition: service_healthy}
      offline-redis: {condition: service_healthy}
    healthcheck: *ready
    restart: "no"

  offline-redis:
    <<: *redis
    profiles: [offline]
    command: [redis-server, --port, "6379", --dir, /data, --save, ""]
    tmpfs: [/data]
    ports: ["127.0.0.1:6391:6379"]
    restart: "no"

  exchange:
    <<: *lamv
    profiles: [offline]
    command: [python, -m, replay.exchange, --host, 0.0.0.0, --port, "8700"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8700/api/v3/time', timeout=5)"]
      interval: 5s
      timeout: 10s
      start_period: 2m
    restart: "no"

volumes:
  state:
  redis:
