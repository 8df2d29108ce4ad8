FROM python:3.12-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/lamv && /opt/lamv/bin/pip install --no-cache-dir .

FROM python:3.12-slim
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/lamv lamv
COPY --from=build /opt/lamv /opt/lamv
COPY deploy/container.toml /etc/lamv/lamv.toml
ENV PATH=/opt/lamv/bin:$PATH HOME=/var/lib/lamv

# The only folder that is written: the state, and the compiled kernels under .cache.
WORKDIR /var/lib/lamv
VOLUME /var/lib/lamv
USER 10001
EXPOSE 8690
HEALTHCHECK --start-period=1m CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8690/healthz', timeout=5)"]
CMD ["lamv", "run", "/etc/lamv/lamv.toml"]
