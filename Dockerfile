FROM python:3.11-slim AS build
RUN python -m venv /opt/gridseam
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY shared shared
COPY services services
RUN /opt/gridseam/bin/pip install --no-cache-dir --constraint constraints.txt ".[dask,postgres]"

FROM python:3.11-slim
COPY --from=build /opt/gridseam /opt/gridseam
# A new named volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --create-home gridseam && install -d -o gridseam -g gridseam /data
ENV PATH=/opt/gridseam/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
CMD ["gridseam", "demo"]
