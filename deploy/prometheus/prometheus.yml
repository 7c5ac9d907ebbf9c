global:
  scrape_interval: 15s
rule_files:
  - alerts.yml
scrape_configs:
  # The alerts expect this name.
  - job_name: rightsd
    dns_sd_configs:
      - names: [rightsd]
        type: A
        port: 9464
