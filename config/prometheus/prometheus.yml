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
  # A job of its own, because the rules take every target of the network's job for a worker.
  - job_name: gridrisk-connect
    static_configs:
      - targets: ["connect:6067"]
