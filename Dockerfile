FROM python:3.12-slim AS build
WORKDIR /opt/source
COPY . .
# The last step compiles the modules that the service uses, and no others, since a read-only root cannot keep them.
RUN python -m venv /opt/tools \
    && /opt/tools/bin/pip install --quiet --no-cache-dir --constraint constraints.txt uv \
    && python -m venv --without-pip /opt/headrace \
    && /opt/tools/bin/uv pip install --quiet --python /opt/headrace --link-mode copy \
        --constraint constraints.txt '.[dask,traces]' \
    && /opt/headrace/bin/python -c 'import headrace.cli, headrace_service.api.server, headrace_service.planning.validation'

FROM python:3.12-slim
COPY --from=build /opt/headrace /opt/headrace
ENV PATH=/opt/headrace/bin:$PATH \
    HEADRACE_HOST=0.0.0.0
USER 10001:10001
EXPOSE 8080 50051
ENTRYPOINT ["headrace"]
CMD ["serve"]
