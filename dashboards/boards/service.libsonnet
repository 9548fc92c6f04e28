local d = import '../lib/dashboard.libsonnet';
local meanings = import '../lib/findings.libsonnet';
local p = import '../lib/panels.libsonnet';
local q = import '../lib/queries.libsonnet';

function(config)
  local perSecond = p.unit('suffix: /s');
  local clock = q.series('clock_timestamp_seconds');
  local limit(value) = { thresholds: p.above([[value, 'red']], 'transparent').thresholds };
  local quantiles(metric) = [['median', q.quantile('0.5', metric)], ['99th percentile', q.quantile('0.99', metric)]];
  local counted(metric, label) = q.orNone(q.rate(metric, label), label);
  local stat(title, description, expr, field) = [4, p.stat(title, description, expr, field)];

  local workers = p.table(
    'Workers',
    'Every target of this job. Workers should agree on the version, network and model.',
    [
      p.label('Worker', 'instance'),
      p.value('Scrape', 'max by (instance) (up{%s})' % q.job, p.states([['DOWN', 'red'], ['up', 'green']]) + p.filled),
      p.value('State', q.max('ready', 'instance'), p.states([['NOT READY', 'red'], ['ready', 'green']]) + p.filled),
      p.value('Partitions', q.max('owned_partitions', 'instance'), p.count),
      p.label('Version', 'version', expr=q.max('info', 'instance, version, network, model, clock')),
      p.label('Network', 'network'),
      p.label('Model', 'model'),
      p.label('Clock', 'clock'),
    ],
    1000,
  );

  // Worst last. The code is copied to a second label, which the table turns into words.
  local severities = [['none', 'green'], ['notice', 'transparent'], ['abnormal', 'blue'], ['warning', 'orange']];
  local standing(where=[]) = '%s > 0' % q.max('findings', 'code', where);
  local byCode(query) = 'label_replace(%s or on () label_replace(0 * %s, "code", "none", "", ""), "meaning", "$1", "code", "(.*)")'
                        % [query, q.max('findings')];
  local rank = std.join(' or ', [
    '%d * group by (code) (%s)' % [place, standing(['severity="%s"' % severities[place][0]])]
    for place in std.range(1, std.length(severities) - 1)
  ]);
  local findings = p.table(
    'Findings',
    'What the workers do not know, have dropped or doubt. The built-in page and /api/v1/status name the devices and say what to do.',
    [
      p.value('Severity', byCode(rank), p.states(severities) + p.filled + { 'custom.width': 110 }),
      p.label('Code', 'code', { 'custom.width': 200 }),
      p.label('Meaning', 'meaning', p.words(meanings { none: 'There are no findings' })),
      p.value('Count', byCode(standing()), p.count + { 'custom.width': 80 }),
    ],
    100,
  );

  d.new(config, 'service', 'Whether the workers keep up. A replay has only findings to show.', [
    d.row(4, [
      stat('Workers ready', 'Workers that have caught up and can reach Kafka.', q.sum('ready'), p.count + p.above([[1, 'green']], 'red')),
      stat('Workers down', 'Targets that Prometheus cannot scrape.', 'sum(1 - up{%s})' % q.job, p.count + p.above([[1, 'red']])),
      stat(
        'Partitions unowned',
        'Their feeders are not scored. Below 0, some are counted twice.',
        '%s - %s' % [q.max('partitions'), q.sum('owned_partitions')],
        p.count + p.above([[0, 'text'], [1, 'red']], 'red'),
      ),
      stat(
        'Clock behind',
        'How far the slowest worker\'s scored time is behind Prometheus\'s clock.',
        'max(timestamp(%s) - %s)' % [clock, clock],
        p.unit('s', 1) + p.above([[config.clockBehindSeconds, 'red']]),
      ),
      stat('Rows waiting', 'Risk rows that are due but not yet sent.', q.sum('publish_backlog_rows'), p.count),
      stat(
        'Feeders not listed',
        'Left out of Prometheus for metrics.top_feeders. The network\'s totals include them.',
        q.sum('unlisted_feeders'),
        p.count,
      ),
    ]),
    d.row(6, [[24, findings]]),
    d.row(5, [[24, workers]]),
    d.heading('In'),
    d.row(8, [
      [8, p.graph('Events taken', 'By type. Every worker reads all but the loading events, and counts them.', [['{{type}}', counted('events_total', 'type')]], perSecond)],
      [8, p.graph('Events rejected or flagged', 'By reason. Rejected events are on the dead-letter topic.', [
        ['rejected: {{reason}}', counted('rejected_events_total', 'reason')],
        ['flagged: {{reason}}', counted('flagged_events_total', 'reason')],
      ], perSecond)],
      [8, p.graph(
        'Consumer lag',
        'Each worker\'s unread messages. The dashed line is the alert\'s limit.',
        [['{{instance}}', q.sum('consumer_lag_messages', 'instance')]],
        p.count + p.absent('Not reading Kafka') + limit(config.lagMessages),
        p.withLimits,
      )],
    ]),
    d.heading('Out'),
    d.row(8, [
      [8, p.graph(
        'Event to publish',
        'From an event until the rows of the next scoring are acknowledged. The dashed line is the alert\'s limit.',
        quantiles('publish_latency_seconds'),
        p.seconds + limit(config.latencySeconds),
        p.withLimits,
      )],
      [8, p.graph('Rows published', 'Risk rows sent to Kafka.', [['rows', q.rate('published_rows_total')]], perSecond)],
      [8, p.graph('Alert events in ten minutes', 'Notifications are those meant for people. The dashed line is the flood limit of ten.', [
        ['notifications', 'sum(increase(%s[10m]))' % q.series('notifications_total')],
        ['{{action}}', q.orNone('sum by (action) (increase(%s[10m]))' % q.series('alert_events_total'), 'action')],
      ], p.count + limit(10), p.withLimits)],
    ]),
    d.heading('Resources'),
    d.row(8, [
      [8, p.graph('Time per scoring', 'It should stay below server.tick_s.', quantiles('tick_duration_seconds'), p.seconds)],
      [8, p.graph('CPU', '100% is one core. Linux only.', [['{{instance}}', q.rate('process_cpu_seconds_total', 'instance')]], p.ratio)],
      [8, p.graph('Memory', 'Resident memory. Linux only.', [['{{instance}}', q.max('process_resident_memory_bytes', 'instance')]], p.unit('bytes'))],
    ]),
  ])
