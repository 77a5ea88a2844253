FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/headrace \
    && /opt/headrace/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
COPY --from=build /opt/headrace /opt/headrace
ENV PATH=/opt/headrace/bin:$PATH \
    HEADRACE_HOST=0.0.0.0
USER 10001:10001
EXPOSE 8080 50051
ENTRYPOINT ["headrace"]
CMD ["serve"]
