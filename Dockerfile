# The list of dependencies gets a stage of its own. While that list stays the same, a new version
# of lamv is built on the layer that already has them.
FROM python:3.12-slim AS requirements
COPY pyproject.toml .
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /requirements.txt

FROM python:3.12-slim AS wheel
WORKDIR /src
COPY . .
RUN python -m venv /build && /build/bin/pip wheel --no-cache-dir --no-deps --wheel-dir /wheel .

FROM python:3.12-slim
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/lamv lamv
COPY --from=requirements /requirements.txt /opt/
RUN python -m venv /opt/lamv && /opt/lamv/bin/pip install --no-cache-dir -r /opt/requirements.txt
COPY --from=wheel /wheel /opt/wheel
RUN /opt/lamv/bin/pip install --no-cache-dir --no-deps /opt/wheel/*.whl
COPY deploy/container.toml /etc/lamv/lamv.toml
ENV PATH=/opt/lamv/bin:$PATH HOME=/var/lib/lamv

# The only folder that is written: the state, and the compiled kernels under .cache.
WORKDIR /var/lib/lamv
VOLUME /var/lib/lamv
USER 10001
EXPOSE 8690
HEALTHCHECK --start-period=1m CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8690/healthz', timeout=5)"]
CMD ["lamv", "run", "/etc/lamv/lamv.toml"]
