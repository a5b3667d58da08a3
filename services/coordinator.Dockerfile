# Build from the repository's root: docker build -f services/coordinator.Dockerfile .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY shared shared
COPY coordinator coordinator
COPY site_agent site_agent
COPY services services
# There is no compiler here, so pip must pass over a release that has no wheel.
RUN python -m venv /opt/metahunt \
    && /opt/metahunt/bin/pip install --no-cache-dir --only-binary :all: ".[postgres]"

FROM python:3.12-slim
COPY --from=build /opt/metahunt /opt/metahunt
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --create-home metahunt \
    && install -d -o metahunt -g metahunt -m 700 /var/lib/metahunt /var/lib/invite /var/lib/key
ENV PATH=/opt/metahunt/bin:$PATH METAHUNT_COORDINATOR_HOME=/var/lib/metahunt
USER 10001
VOLUME /var/lib/metahunt
EXPOSE 8000
# It asks its own loopback, for which the certificate was not issued.
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os, ssl; t = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT); t.check_hostname = False; t.verify_mode = ssl.CERT_NONE; c = h.HTTPConnection('127.0.0.1', 8000); c.connect(); c.sock = t.wrap_socket(c.sock) if os.environ.get('METAHUNT_TLS_CERT') else c.sock; c.request('GET', '/readyz'); r = c.getresponse(); r.read(); c.close(); raise SystemExit(r.status != 200)"]
ENTRYPOINT ["metahunt"]
CMD ["coordinator", "serve", "--host", "0.0.0.0", "--port", "8000"]
