// A monitoring mixin: grafanaDashboards, prometheusAlerts and prometheusRules, from one _config.
(import 'config.libsonnet') + {
  grafanaDashboards+:: {
    'gridrisk-overview.json': (import 'boards/overview.libsonnet')($._config),
    'gridrisk-feeder.json': (import 'boards/feeder.libsonnet')($._config),
    'gridrisk-weather.json': (import 'boards/weather.libsonnet')($._config),
    'gridrisk-service.json': (import 'boards/service.libsonnet')($._config),
  },
  prometheusAlerts+:: (import 'alerts.libsonnet')($._config),
  prometheusRules+:: (import 'rules.libsonnet')($._config),
}
