global:
  scrape_interval: 5s
  evaluation_interval: 5s

# Written by `gridrisk dashboards`.
rule_files:
  - /mixin/*.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # One job for each network. List every worker itself, never a load balancer in front of them.
  - job_name: gridrisk
    static_configs:
      - targets: ["worker:6066"]
