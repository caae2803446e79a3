# From the top of the checkout: docker build -f deploy/Dockerfile -t twin .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY connectors connectors
COPY filters filters
COPY twin twin
RUN python -m venv /opt/twin \
    && /opt/twin/bin/pip install --no-cache-dir --constraint constraints.txt ".[all]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/twin twin
COPY --from=build /opt/twin /opt/twin
ENV PATH=/opt/twin/bin:$PATH
USER 10001:10001
WORKDIR /var/lib/twin
VOLUME /var/lib/twin
EXPOSE 9464
HEALTHCHECK --start-period=60s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["twin"]
CMD ["run", "--config", "/etc/twin/twin.toml"]
