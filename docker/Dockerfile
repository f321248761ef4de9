# From the top of the checkout: docker build -f docker/Dockerfile -t dolfinx-staggered .
FROM dolfinx/dolfinx:v0.11.0

WORKDIR /opt/dolfinx-staggered
COPY . .
RUN make setup

CMD ["make", "demo"]
