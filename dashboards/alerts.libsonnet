function(config)
  local faults = (import 'lib/faults.libsonnet')(config, config.selector);
  local fill(query, more={}) = query % (config { s: config.selector } + more);
  local any(queries) = std.join(' or ', ['(%s)' % query for query in queries]);

  local alert(name, severity, expr, summary, description, dashboard='service', wait=true) = {
    alert: name,
    expr: expr,
    [if wait then 'for']: '%ds' % config[severity + 'ForSeconds'],
    labels: { severity: severity },
    annotations: {
      summary: summary,
      description: description,
      runbook_url: '%s#%s' % [config.runbookUrl, std.asciiLower(name)],
      dashboard_url: '%s/d/gridrisk-%s?var-job={{ $labels.job | urlquery }}%s' % [
        std.rstripChars(config.grafanaUrl, '/'),
        dashboard,
        if dashboard == 'feeder' then '&var-feeder={{ $labels.feeder | urlquery }}' else '',
      ],
    },
  };

  // The worker has applied the deadband and delays, so these do not wait. A warning keeps firing
  // under a critical, where Alertmanager inhibits it, so an escalation resolves nothing.
  local levels = [{ severity: 'warning', level: 1 }, { severity: 'critical', level: 2 }];
  local feederLevel(type, level) = fill(
    '(max by (job, area, feeder) (%(series)s) or max by (job, area, feeder) (last_over_time(%(series)s[%(holdSeconds)ds]))) >= %(level)d',
    { series: 'gridrisk_feeder_alert_level{%s, type="%s"}' % [config.selector, type], level: level },
  );
  // Only an interrupted feeder has these series. Any other listed feeder counts as 0.
  local held(query) = fill(
    '(%(now)s or last_over_time(%(now)s[%(holdSeconds)ds:]))',
    { now: fill('(max by (job, feeder) (%(q)s) or 0 * max by (job, feeder) (gridrisk_feeder_risk{%(s)s}))', { q: query }) },
  );
  local total(metric, labels) =
    '{{ with printf "sum(gridrisk_%s{%s})" %s | query }}{{ . | first | value | printf "%%.0f" }}{{ else }}unknown{{ end }}'
    % [metric, std.join(',', [name + '=%q' for name in labels]), std.join(' ', ['$labels.' + name for name in labels])];
  local off(scope, labels) =
    '%s (%s critical)' % [total(scope + '_' + name, labels) for name in ['customers_off', 'critical_customers_off']];
  local customersOff = 'Customers off on this feeder: %s. In the whole network: %s.'
                       % [off('feeder', ['job', 'feeder']), off('network', ['job'])];

  // After the interrupted feeders, those with the worst alerts are listed first. So one calmer
  // listed feeder that is not interrupted shows that none is hidden.
  local unlisted(level) = fill(
    'sum by (job) (gridrisk_unlisted_feeders{%(s)s} > 0'
    + ' and on (job, instance) gridrisk_open_alerts{%(s)s, level=~"%(names)s"} > 0'
    + ' unless on (job, instance) (max by (job, instance, feeder) (gridrisk_feeder_alert_level{%(s)s}) < %(level)d'
    + ' unless on (job, instance, feeder) gridrisk_feeder_customers_off{%(s)s}))',
    { level: level, names: if level == 1 then 'warning|critical' else 'critical' },
  );

  local network = std.flattenArrays([
    [
      alert(
        'GridriskFeederFault', at.severity,
        '%s >= %d' % [held(fill('gridrisk_feeder_alert_level{%(s)s, type="fault"}')), at.level],
        'A device has failed on feeder {{ $labels.feeder }}', customersOff,
        dashboard='feeder', wait=false,
      ),
      alert(
        'GridriskFeederRisk', at.severity, feederLevel('risk', at.level),
        'Failure risk on feeder {{ $labels.feeder }}',
        'A device on this feeder has an open risk alert.',
        dashboard='feeder', wait=false,
      ),
      alert(
        'GridriskFeederOverload', at.severity, feederLevel('overload', at.level),
        'Sustained overload on feeder {{ $labels.feeder }}',
        'A device on this feeder has an open overload alert.',
        dashboard='feeder', wait=false,
      ),
      alert(
        'GridriskUnlistedFeeders', at.severity, unlisted(at.level),
        'More feeders may have alerts than Prometheus can see',
        'Every listed feeder has an alert or customers off, and {{ $value }} more are not listed.',
        dashboard='overview', wait=false,
      ),
    ]
    for at in levels
  ]) + [
    // It waits, because a recloser may close again and the fault's report may be on its way.
    alert(
      'GridriskFeederTrip', 'critical', '%s > 0' % held('group by (job, feeder) (%s)' % faults.trips),
      'Unexplained trip on feeder {{ $labels.feeder }}', customersOff,
      dashboard='feeder',
    ),
  ];

  local inputs = [
    alert(
      'GridriskFeedStale', 'warning', any(faults.feedStale),
      'The {{ $labels.type }} feed has stopped',
      'Its newest event is {{ $value | humanizeDuration }} old.',
      dashboard='weather',
    ),
    alert(
      'GridriskFeedSilent', 'warning', any(faults.feedSilent),
      'No {{ $labels.type }} event has arrived',
      'Risk is scored without this feed, so it may be too low.',
      dashboard='weather',
    ),
    alert(
      'GridriskWeatherExpired', 'critical', faults.weatherExpired,
      'Weather reports have expired',
      'Zones whose risk may be too low, because all or part of their weather is unknown: {{ $value }}.',
      dashboard='weather',
    ),
    alert(
      'GridriskWeatherZonesSilent', 'warning', any(faults.zonesSilent),
      'Weather zones have never reported',
      'Zones with no report of their own: {{ $value }}.',
      dashboard='weather',
    ),
    alert(
      'GridriskReadingsExpired', 'warning', faults.readingsExpired,
      'Loading readings have expired',
      'An overload would go unseen on {{ $value | humanizePercentage }} of the metered devices.',
      dashboard='weather',
    ),
    alert(
      'GridriskEventsRejected', 'warning',
      fill(
        '%(rejected)s / (%(rejected)s + (%(taken)s or 0 * %(rejected)s)) > %(rejectedRatio)s',
        {
          rejected: fill('sum by (job) (rate(gridrisk_rejected_events_total{%(s)s}[15m]))'),
          taken: fill('sum by (job) (rate(gridrisk_events_total{%(s)s}[15m]))'),
        },
      ),
      'Events are being rejected',
      '{{ $value | humanizePercentage }} of the last 15 minutes\' events were not used.',
    ),
  ];

  local service = [
    alert(
      'GridriskFinding', 'warning', faults.findings,
      'Risk may be wrong: {{ $labels.code }}',
      'The built-in page and /api/v1/status say what happened, since when and what to do.',
    ) + { 'for': '%ds' % config.criticalForSeconds },  // it may hide risk, so it waits less
    alert(
      'GridriskWorkerDown', 'critical', faults.workerDown,
      'Worker {{ $labels.instance }} is down',
      'Prometheus cannot scrape it.',
    ),
    // Other copies may take over. If none does, the workers' finding feed_down says so.
    alert(
      'GridriskConnectDown', 'warning',
      fill('label_replace(up{%(connectSelector)s} == 0, "job", "$1", "job", "(.+)-connect")'),
      'Connect {{ $labels.instance }} is down',
      'Prometheus cannot scrape it. Unless another copy runs, its feeds have stopped.',
    ),
    alert(
      'GridriskWorkersAbsent', 'critical', fill('absent(gridrisk_ready{%(s)s})'),
      'No worker is reporting',
      'There is no risk to see, and no feeder alert can open.',
    ),
    alert(
      'GridriskWorkerNotReady', 'critical', faults.notReady,
      'Worker {{ $labels.instance }} is not ready',
      'It is catching up or cut off from Kafka, so its feeders are missing or stale.',
    ),
    alert(
      'GridriskPartitionsUnowned', 'critical', faults.unowned,
      'Some feeders are not being scored',
      'Partitions without a worker: {{ $value }}.',
    ),
    alert(
      'GridriskPartitionsOwnedTwice', 'warning', faults.ownedTwice,
      'Some feeders are counted twice',
      'Partitions claimed beyond those that exist: {{ $value }}.',
    ),
    alert(
      'GridriskConsumerLag', 'warning', faults.lag,
      'Worker {{ $labels.instance }} is behind its topics',
      'It has {{ $value | humanize }} unread messages.',
    ),
    alert(
      'GridriskClockBehind', 'critical', faults.clockBehind,
      'Worker {{ $labels.instance }} is scoring the past',
      'The scored time is {{ $value | humanizeDuration }} behind.',
    ),
    alert(
      'GridriskPublishSlow', 'warning',
      fill('histogram_quantile(0.99, sum by (job, le) (rate(gridrisk_publish_latency_seconds_bucket{%(s)s}[5m]))) > %(latencySeconds)s'),
      'Risk is published late',
      'One event in a hundred takes {{ $value | humanizeDuration }} or more.',
    ),
  ];

  {
    groups: [
      { name: 'gridrisk-network', rules: network },
      // A rule has no query if its feeds are not expected.
      { name: 'gridrisk-inputs', rules: [rule for rule in inputs if rule.expr != ''] },
      { name: 'gridrisk-service', rules: service },
    ],
  }
