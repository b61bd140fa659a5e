# Scrapes Tollgate's functions. Keep alerts.yml and tollgate.key beside this file.
global:
  evaluation_interval: 1m

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tollgate
    scrape_interval: 1m
    scrape_timeout: 20s
    scheme: https
    metrics_path: /v1/metrics
    authorization:
      credentials_file: tollgate.key
    static_configs:
      - targets: [tollgate.example.com]
