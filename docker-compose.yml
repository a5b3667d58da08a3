# A small federation on PostgreSQL that enrols, submits, opens totals, fits and predicts by itself:
#
#   export POSTGRES_PASSWORD=$(openssl rand -hex 16)    # keep it: the database's volume does
#   docker compose run --build --rm predict
#
# Each site sees only its own data, its own invite, its own home and the trustee's fingerprint,
# and cannot reach the database. Here one file runs every party. A real trustee is independent.
# The containers run as user 10001, who must be able to read the folders mounted from examples/.
name: metahunt

# Docker's client settings give every container its proxy, in both spellings. The admin token and
# the sites' uploads must not go there.
x-direct: &direct
  NO_PROXY: coordinator
  no_proxy: coordinator

x-done: &done {condition: service_completed_successfully}

x-hub: &hub
  build: {context: ., dockerfile: services/coordinator.Dockerfile}
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    METAHUNT_DATABASE_URL: postgresql://metahunt@database:5432/metahunt
    METAHUNT_KEY_FILE: /var/lib/key/coordinator.key
    # Kept out of the URL, so that it may hold any character.
    PGPASSWORD: &password ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a secret of your own}

x-job: &job
  build: {context: ., dockerfile: services/coordinator.Dockerfile}
  healthcheck: {disable: true}
  environment:
    <<: *direct
    METAHUNT_URL: http://coordinator:8000
    METAHUNT_TOKEN_FILE: /var/lib/metahunt/admin.token
  volumes:
    - coordinator:/var/lib/metahunt:ro
    - ./examples/federation/analyst:/srv/analyst:ro
  depends_on:
    coordinator: {condition: service_healthy}

# A site is invited once. On a later start its code is still there, and it is already enrolled.
x-invite: &invite
  <<: *job
  entrypoint:
    - sh
    - -c
    - test -s /var/lib/invite/code || metahunt admin invite "$$0" > /var/lib/invite/code

x-site: &site
  build: {context: ., dockerfile: services/site.Dockerfile}
  # Plain HTTP stays inside this file's private network. Between real sites, use HTTPS.
  command: >-
    site run --config /etc/metahunt/site.toml --invite-file /var/lib/invite/code --allow-http
    --trustees-file /var/lib/trustee/fingerprint
  environment: &dialling
    <<: *direct
    METAHUNT_URL: http://coordinator:8000

x-trustee: &trustee
  build: {context: ., dockerfile: services/site.Dockerfile}
  environment:
    <<: *dialling
    METAHUNT_SITE_CONFIG: ""    # it has no data, and so no site.toml
  volumes:
    - office-home:/var/lib/metahunt
    - office-invite:/var/lib/invite:ro
    - trustee:/var/lib/trustee

services:
  database:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: metahunt
      POSTGRES_PASSWORD: *password
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [storage]
    healthcheck:
      # Over TCP, since the server that first sets up the files listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, metahunt]
      interval: 2s
      timeout: 5s
      start_period: 60s

  coordinator:
    <<: *hub
    ports: ["127.0.0.1:${METAHUNT_PORT:-8000}:8000"]
    volumes: ["coordinator:/var/lib/metahunt", "key:/var/lib/key"]
    networks: [default, storage]
    depends_on:
      database: {condition: service_healthy}

  worker:
    <<: *hub
    command: coordinator worker --alive-file /tmp/alive
    volumes: ["key:/var/lib/key:ro"]
    tmpfs: [/tmp]
    networks: [storage]
    healthcheck:
      test: [CMD, sh, -c, 'test -n "$$(find /tmp/alive -mmin -1)"']
      interval: 5s
      timeout: 5s
      start_period: 60s
    depends_on:
      coordinator: {condition: service_healthy}

  publish:
    <<: *job
    command: analysis publish /srv/analyst/with-totals.toml
    depends_on:
      offer: *done

  close:
    <<: *job
    command: analysis close recovery --wait-for 9 --timeout 300
    depends_on:
      publish: *done
      alder: {condition: service_started}
      birch: {condition: service_started}
      cedar: {condition: service_started}
      elm: {condition: service_started}
      hazel: {condition: service_started}
      larch: {condition: service_started}
      maple: {condition: service_started}
      oak: {condition: service_started}
      pine: {condition: service_started}

  open:
    <<: *trustee
    command: trustee open recovery --yes
    depends_on:
      close: *done

  fit:
    <<: *job
    command: analysis fit recovery --timeout 300
    depends_on:
      open: *done
      worker: {condition: service_healthy}

  total:
    <<: *job
    command: analysis total recovery
    depends_on:
      fit: *done

  # Six sites can bound an 80% interval. A 95% interval needs nineteen.
  predict:
    <<: *job
    command: >-
      analysis predict recovery --alpha 0.2 --population /srv/analyst/population.csv
      --covariate setting=urban --covariate beds=400 --covariate mean_age=55
    depends_on:
      total: *done

  invite-office:
    <<: *invite
    command: [office]
    volumes: ["coordinator:/var/lib/metahunt:ro", "office-invite:/var/lib/invite"]
  offer:
    <<: *trustee
    entrypoint: [sh, -ec]
    command:
      - >-
        metahunt site enrol "$$(cat /var/lib/invite/code)" --allow-http;
        metahunt trustee offer > /var/lib/trustee/fingerprint
    depends_on: {invite-office: *done}

  invite-alder:
    <<: *invite
    command: [alder]
    volumes: ["coordinator:/var/lib/metahunt:ro", "alder-invite:/var/lib/invite"]
  alder:
    <<: *site
    depends_on: {invite-alder: *done, offer: *done}
    volumes:
      - alder-home:/var/lib/metahunt
      - alder-invite:/var/lib/invite:ro
      - ./examples/federation/sites/alder:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-birch:
    <<: *invite
    command: [birch]
    volumes: ["coordinator:/var/lib/metahunt:ro", "birch-invite:/var/lib/invite"]
  birch:
    <<: *site
    depends_on: {invite-birch: *done, offer: *done}
    volumes:
      - birch-home:/var/lib/metahunt
      - birch-invite:/var/lib/invite:ro
      - ./examples/federation/sites/birch:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-cedar:
    <<: *invite
    command: [cedar]
    volumes: ["coordinator:/var/lib/metahunt:ro", "cedar-invite:/var/lib/invite"]
  cedar:
    <<: *site
    depends_on: {invite-cedar: *done, offer: *done}
    volumes:
      - cedar-home:/var/lib/metahunt
      - cedar-invite:/var/lib/invite:ro
      - ./examples/federation/sites/cedar:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-elm:
    <<: *invite
    command: [elm]
    volumes: ["coordinator:/var/lib/metahunt:ro", "elm-invite:/var/lib/invite"]
  elm:
    <<: *site
    depends_on: {invite-elm: *done, offer: *done}
    volumes:
      - elm-home:/var/lib/metahunt
      - elm-invite:/var/lib/invite:ro
      - ./examples/federation/sites/elm:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-hazel:
    <<: *invite
    command: [hazel]
    volumes: ["coordinator:/var/lib/metahunt:ro", "hazel-invite:/var/lib/invite"]
  hazel:
    <<: *site
    depends_on: {invite-hazel: *done, offer: *done}
    volumes:
      - hazel-home:/var/lib/metahunt
      - hazel-invite:/var/lib/invite:ro
      - ./examples/federation/sites/hazel:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-larch:
    <<: *invite
    command: [larch]
    volumes: ["coordinator:/var/lib/metahunt:ro", "larch-invite:/var/lib/invite"]
  larch:
    <<: *site
    depends_on: {invite-larch: *done, offer: *done}
    volumes:
      - larch-home:/var/lib/metahunt
      - larch-invite:/var/lib/invite:ro
      - ./examples/federation/sites/larch:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-maple:
    <<: *invite
    command: [maple]
    volumes: ["coordinator:/var/lib/metahunt:ro", "maple-invite:/var/lib/invite"]
  maple:
    <<: *site
    depends_on: {invite-maple: *done, offer: *done}
    volumes:
      - maple-home:/var/lib/metahunt
      - maple-invite:/var/lib/invite:ro
      - ./examples/federation/sites/maple:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-oak:
    <<: *invite
    command: [oak]
    volumes: ["coordinator:/var/lib/metahunt:ro", "oak-invite:/var/lib/invite"]
  oak:
    <<: *site
    depends_on: {invite-oak: *done, offer: *done}
    volumes:
      - oak-home:/var/lib/metahunt
      - oak-invite:/var/lib/invite:ro
      - ./examples/federation/sites/oak:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

  invite-pine:
    <<: *invite
    command: [pine]
    volumes: ["coordinator:/var/lib/metahunt:ro", "pine-invite:/var/lib/invite"]
  pine:
    <<: *site
    depends_on: {invite-pine: *done, offer: *done}
    volumes:
      - pine-home:/var/lib/metahunt
      - pine-invite:/var/lib/invite:ro
      - ./examples/federation/sites/pine:/etc/metahunt:ro
      - trustee:/var/lib/trustee:ro

networks:
  storage: {internal: true}

volumes:
  database:
  key:
  coordinator:
  alder-home:
  alder-invite:
  birch-home:
  birch-invite:
  cedar-home:
  cedar-invite:
  elm-home:
  elm-invite:
  hazel-home:
  hazel-invite:
  larch-home:
  larch-invite:
  maple-home:
  maple-invite:
  oak-home:
  oak-invite:
  pine-home:
  pine-invite:
  office-home:
  office-invite:
  trustee:
