# A Spark standalone cluster and an example job. See docs/deployment.md.
name: spark-lcsketch

x-spark: &spark
  build: .
  init: true
  user: spark

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 24

services:
  master:
    <<: *spark
    command: spark-class org.apache.spark.deploy.master.Master --host master --port 7077 --webui-port 8080
    ports:
      - "127.0.0.1:8080:8080"
    healthcheck:
      <<: *health
      test:
        - CMD
        - python3
        - -c
        - import urllib.request as web; assert b'"ALIVE"' in web.urlopen('http://localhost:8080/json/').read()

  worker:
    <<: *spark
    command: spark-class org.apache.spark.deploy.worker.Worker spark://master:7077 --cores 1 --memory 1g --webui-port 8081 --work-dir work
    deploy:
      replicas: 2
    depends_on:
      master:
        condition: service_healthy
    healthcheck:
      <<: *health
      # A worker knows its master's address only once it has registered.
      test:
        - CMD
        - python3
        - -c
        - import urllib.request as web; assert b'spark://' in web.urlopen('http://localhost:8081/json/').read()

  job:
    <<: *spark
    command: spark-submit --master spark://master:7077 examples/cluster_job.py
    depends_on:
      worker:
        condition: service_healthy
