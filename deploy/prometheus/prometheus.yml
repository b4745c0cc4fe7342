# For the Compose stack, where the name `worker` resolves to every replica.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: vqstream
    dns_sd_configs:
      - {names: [worker], type: A, port: 9470}
