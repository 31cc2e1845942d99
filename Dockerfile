# docker build -t dash-cache-testbed .
# docker run --rm --privileged -v "$PWD/results:/testbed/results" dash-cache-testbed
# docker run --rm --privileged dash-cache-testbed make test
FROM debian:12-slim
RUN apt-get update && apt-get install -y --no-install-recommends make
WORKDIR /testbed
COPY . .
RUN make setup
CMD ["make", "run-scenario"]
