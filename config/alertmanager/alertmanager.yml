route:
  receiver: operations
  # Faults of the service and its feeds.
  group_by: [job, alertname]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    # One notification for a feeder, however many of its devices are in danger.
    - matchers: ['feeder != ""']
      receiver: control-room
      group_by: [job, feeder]
    # The control room must also know when it is not seeing everything.
    - matchers: ['severity = "critical"']
      receiver: control-room
      continue: true
    - matchers: ['alertname = "GridriskFinding"']
      receiver: control-room
      continue: true
    - matchers: ['alertname = "GridriskUnlistedFeeders"', 'severity = "warning"']
      receiver: control-room
    - receiver: operations

inhibit_rules:
  - source_matchers: ['severity = "critical"']
    target_matchers: ['severity = "warning"']
    equal: [job, alertname, feeder]
  # Many rejected reports fire both rules. A rejected switching event is always sent by itself.
  - source_matchers: ['alertname = "GridriskEventsRejected"']
    target_matchers: ['alertname = "GridriskFinding"', 'code = "rejected_reports"']
    equal: [job]

# These send nothing until you give them a destination, such as:
#     webhook_configs:
#       - url: https://pager.example/hook
receivers:
  - name: control-room
  - name: operations
