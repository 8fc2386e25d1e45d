# Build from the top of the checkout: docker build -f docker/Dockerfile -t mevi_fenics .
FROM ghcr.io/fenics/dolfinx/dolfinx:v0.11.0

# OSMesa lets pyvista draw without a display.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

# "cpu", or a CUDA release such as "cu130". This large layer comes first, so that it outlives changes to the source.
ARG TORCH=cpu
RUN python3 -m pip install --no-cache-dir uv \
    && python3 -m uv pip install --no-cache --python "$(command -v python3)" --torch-backend "$TORCH" "torch>=2.6"

# These are set by name because `docker run --user` may give an id that has no account.
ENV HOME=/home/mevi USER=mevi XDG_CACHE_HOME=/home/mevi/.cache \
    PYVISTA_OFF_SCREEN=true VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow
RUN useradd --create-home mevi && install --directory --owner mevi /work

COPY pyproject.toml README.md LICENSE docker/install.sh /opt/mevi/
COPY mevi_fenics /opt/mevi/mevi_fenics
RUN sh /opt/mevi/install.sh /opt/mevi

# The base image's PYTHONPATH ends in a colon, which stands for the current folder: a signal.py among the mounted data
# would be run. The command drops such entries before Python starts.
COPY docker/entrypoint.sh /opt/mevi/

USER mevi
WORKDIR /work
ENTRYPOINT ["sh", "/opt/mevi/entrypoint.sh"]
CMD ["demo", "brain", "-o", "brain"]
