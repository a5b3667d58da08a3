# Build from the repository's root: docker build -f services/site.Dockerfile .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY shared shared
COPY coordinator coordinator
COPY site_agent site_agent
COPY services services
# There is no compiler here, so pip must pass over a release that has no wheel.
RUN python -m venv /opt/metahunt \
    && /opt/metahunt/bin/pip install --no-cache-dir --only-binary :all: ".[site]"

FROM python:3.12-slim
COPY --from=build /opt/metahunt /opt/metahunt
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --create-home metahunt \
    && install -d -o metahunt -g metahunt -m 700 /var/lib/metahunt /var/lib/invite /var/lib/trustee
# As a variable, the configuration and its policy hold for every command, not only for CMD.
ENV PATH=/opt/metahunt/bin:$PATH METAHUNT_SITE_HOME=/var/lib/metahunt \
    METAHUNT_SITE_CONFIG=/etc/metahunt/site.toml
USER 10001
VOLUME /var/lib/metahunt
ENTRYPOINT ["metahunt"]
CMD ["site", "run"]
