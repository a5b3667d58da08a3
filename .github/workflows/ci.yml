name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    services:
      postgres:
        image: postgres:17
        env:
          POSTGRES_HOST_AUTH_METHOD: trust
        ports: ["5432:5432"]
        options: --health-cmd "pg_isready --host 127.0.0.1" --health-interval 2s --health-retries 30
    env:
      METAHUNT_TEST_DATABASE_URL: postgresql://postgres@127.0.0.1:5432/postgres
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the tests run earlier releases from the history
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make lint
      - run: make test

  compose:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      # Every compose command reads the whole file, and so needs it: `logs` and `down` too.
      - name: Draw the database's password
        run: echo "POSTGRES_PASSWORD=$(openssl rand -hex 16)" >> "$GITHUB_ENV"
      # Unlike `up`, this ends with the exit status of the one service.
      - name: Build the images, and run the federation
        run: docker compose run --build --rm -T predict
      - name: Check its answers against the pooled rows
        env:
          METAHUNT_URL: http://127.0.0.1:8000
        run: |
          pip install --quiet .
          METAHUNT_TOKEN=$(docker compose exec -T coordinator cat /var/lib/metahunt/admin.token)
          export METAHUNT_TOKEN
          python examples/federation/check.py
      - if: failure()
        run: docker compose logs --no-color
      - if: always()
        run: docker compose down --volumes
