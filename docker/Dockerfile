# From the top of the checkout: docker build -f docker/Dockerfile -t dolfinx-staggered .
FROM dolfinx/dolfinx:v0.11.0

WORKDIR /opt/dolfinx-staggered
COPY . .
# Nothing runs here, so that kernels are compiled for the CPU that runs the container.
RUN PIP_NO_CACHE_DIR=1 make setup

CMD ["make", "demo"]
