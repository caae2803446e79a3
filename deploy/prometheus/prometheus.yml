global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

# To be told of alerts, and not only see them, name your Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs: [{ targets: ["alertmanager:9093"] }]

scrape_configs:
  - job_name: twin
    authorization:
      credentials_file: /run/secrets/http-token
    static_configs:
      - targets: ["twin:9464"]
