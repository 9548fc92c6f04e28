// A monitoring mixin: grafanaDashboards, prometheusAlerts and prometheusRules, from one _config.
(import 'config.libsonnet') + {
  // The causes and weather measurements. `gridrisk dashboards` replaces this copy with riskcore's.
  _declared:: import 'declared.json',
  local config = $._config { declared:: $._declared },

  grafanaDashboards+:: {
    'gridrisk-overview.json': (import 'boards/overview.libsonnet')(config),
    'gridrisk-feeder.json': (import 'boards/feeder.libsonnet')(config),
    'gridrisk-weather.json': (import 'boards/weather.libsonnet')(config),
    'gridrisk-service.json': (import 'boards/service.libsonnet')(config),
  },
  prometheusAlerts+:: (import 'alerts.libsonnet')($._config),
  prometheusRules+:: (import 'rules.libsonnet')($._config),
}
