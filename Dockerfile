# One image for the master, the workers and the job: the same Python, Spark and package.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 spark

COPY pyproject.toml README.md LICENSE /src/
COPY scripts/build_hook.py /src/scripts/
COPY spark_lcsketch /src/spark_lcsketch
RUN pip install --no-cache-dir /src

USER spark
WORKDIR /home/spark
COPY examples examples
ENV PYSPARK_PYTHON=python3
