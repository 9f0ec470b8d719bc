# The default image uses a GPU under --gpus all, and the CPU otherwise.
# For a smaller one without CUDA: docker build --target cpu .

FROM python:3.13-trixie AS build-cpu
ENV PIP_NO_CACHE_DIR=1
WORKDIR /src
COPY pyproject.toml setup.py constraints.txt README.md fourtap_command.py ./
COPY app app
COPY kernels kernels
# The C extensions are optional to pip, but an image without them would be slow.
RUN python -m venv /opt/fourtap \
 && /opt/fourtap/bin/pip install --constraint constraints.txt '.[formats,s3,speed]' \
 && /opt/fourtap/bin/python -I -c 'import kernels.resample._resample, kernels.jpeg._jpeg, kernels.png._png' \
 && /opt/fourtap/bin/python -I -c 'import kernels.lzw._lzw, kernels.palette._palette, kernels.planes._planes'

# The wheels bring NVRTC and the runtime, and the host brings the driver: no CUDA base image.
FROM build-cpu AS build-gpu
RUN /opt/fourtap/bin/pip install --constraint constraints.txt '.[cuda12]'

FROM python:3.13-slim-trixie AS runtime
# These fonts take about 12 MB, and stand in for those that an SVG or a PDF does not embed.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install -y --no-install-recommends fonts-dejavu-core fonts-droid-fallback fonts-liberation \
 && rm -rf /var/lib/apt/lists/*
ENV FOURTAP_FONT_PATH=/usr/share/fonts
ENV PATH=/opt/fourtap/bin:$PATH
ENV FOURTAP_HOST=0.0.0.0
USER 10001:10001
EXPOSE 8000
# The request has a timeout of its own, since podman does not end a check that hangs.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.getenv('FOURTAP_PORT') or 8000), timeout=4); c.request('GET', '/ready'); assert c.getresponse().status == 200"]
ENTRYPOINT ["fourtap"]
CMD ["serve"]

FROM runtime AS cpu
COPY --from=build-cpu /opt/fourtap /opt/fourtap

FROM runtime AS gpu
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
ENV CUPY_CACHE_DIR=/tmp/cupy
COPY --from=build-gpu /opt/fourtap /opt/fourtap
