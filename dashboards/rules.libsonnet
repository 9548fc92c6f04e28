// Totals over all workers, for federation and long-term storage. Dashboards and alerts do not read
// them, since back-filled history has none.
function(config)
  local total(level, labels, metric) = {
    record: '%s:gridrisk_%s:sum' % [level, metric],
    expr: 'sum by (%s) (gridrisk_%s{%s})' % [labels, metric, config.selector],
  };
  {
    groups: [{
      name: 'gridrisk-totals',
      rules: [
        total('job', 'job', 'network_risk'),
        total('job', 'job', 'network_expected_energy_joules'),
        total('job', 'job', 'network_expected_customer_seconds'),
        total('job_cause', 'job, cause', 'network_expected_failures'),
        total('job_level', 'job, level', 'network_devices'),
        total('job_area', 'job, area', 'area_risk'),
      ],
    }],
  }
