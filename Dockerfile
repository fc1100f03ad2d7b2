FROM python:3.11-slim-bookworm

ENV PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1 \
    PIP_NO_CACHE_DIR=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1

WORKDIR /src
COPY requirements.txt ./
RUN python -m venv /opt/trimtab && /opt/trimtab/bin/pip install --no-deps -r requirements.txt
COPY pyproject.toml README.md ./
COPY agent agent
COPY simulator simulator
COPY config config
RUN /opt/trimtab/bin/pip install --no-deps . && /opt/trimtab/bin/pip check
RUN useradd --system --uid 10001 trimtab && install -d -o 10001 /data

# Mount the folder with agent.yaml on /project, read-only. The page listens on the container's
# own loopback unless TRIMTAB_WEB_HOST says otherwise.
ENV PATH=/opt/trimtab/bin:$PATH \
    TRIMTAB_JOURNAL=/data/journal.db \
    TRIMTAB_WEB_PORT=8480
USER 10001
WORKDIR /project
VOLUME /data
EXPOSE 8480
HEALTHCHECK --interval=30s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:%s/healthz' % os.environ['TRIMTAB_WEB_PORT'], timeout=4)"]
ENTRYPOINT ["trimtab"]
CMD ["run", "agent.yaml"]
