local d = import '../lib/dashboard.libsonnet';
local p = import '../lib/panels.libsonnet';
local q = import '../lib/queries.libsonnet';

// Optional: better words than those that are made from a measurement's label.
local wording = {
  wind_ms: { column: 'Wind or gust', graph: 'The greater of wind and gust, in the windiest zones.' },
  rain_mm_h: { graph: 'Rainfall in the wettest zones.' },
};

function(config)
  local noReport = p.absent('Unknown');
  local gaps = ' A gap means unknown, not calm.';
  local zones(metric) = q.max('weather_' + metric, 'zone');
  local worst(metric, query=zones(metric)) = [['{{zone}}', q.highest(config.graphLines, 'zone', query, 'weather_' + metric)]];
  local severity = p.unit('none', 2) + p.above([[0.01, 'orange'], [1, 'red']], 'transparent');

  // A column and a graph for each declared measurement. One with no unit is either reported or not.
  local measurement(m) = {
    local query = q.times(zones(m.metric), m.factor),
    local lines = worst(m.metric, query),
    local field =
      if m.unit == null then p.states([['none', 'dark-green'], [std.asciiUpper(m.label), m.color]])
      else p.unit(if m.unit == 'm/s' then 'velocityms' else 'suffix: ' + m.unit, 1),
    local words = {
      column: m.label,
      graph: (if m.unit == null then 'When each zone reported %s.' else 'The zones with the highest %s.') % std.asciiLower(m.label),
    } + (if m.name in wording then wording[m.name] else {}),
    column: p.value(words.column, query, field + p.unknown + (if m.unit == null then p.filled else {})),
    graph: (if m.unit == null then p.timeline else p.graph)(m.label, words.graph + gaps, lines, field + noReport),
  };
  local measurements = std.map(measurement, config.declared.measurements);
  local graphRows = [
    local some = measurements[first:first + 3];
    d.row(8, [[24 / std.length(some), m.graph] for m in some])
    for first in std.range(0, std.length(measurements) - 1)
    if first % 3 == 0
  ];

  local age(title, type, limit) = [4, p.stat(
    title,
    'Age of the newest %s event.' % type,
    q.min('feed_age_seconds', where=['type="%s"' % type]),
    p.seconds + p.absent('No event yet') + p.above(if limit > 0 then [[limit, 'red']] else []),
  )];
  local count(title, description, expr) = [4, p.stat(title, description, expr, p.count + p.above([[1, 'orange']]))];

  local table = p.table(
    'Weather zones',
    'The measurements in force in each zone. An unknown one adds no risk, so risk may be too low there.',
    [
      p.label('Zone', 'zone'),
      p.value('Severity', zones('severity'), severity + p.filled + p.unknown),
    ] + [m.column for m in measurements] + [
      p.value('Age', q.min('weather_age_seconds', 'zone'), p.seconds),
    ],
    200,  // all that a worker lists, since unknown zones sort last
  );

  d.new(config, 'weather', 'The conditions behind the risk, and how fresh they are.', [
    d.row(4, [
      age('Weather feed age', 'weather', config.weatherStaleSeconds),
      age('Loading feed age', 'loading', config.loadingStaleSeconds),
      count('Works under way', 'Construction works in progress.', q.max('active_works')),
      count('Devices near works', 'Scored devices beside those works.', q.sum('devices_near_works')),
      count('Overloaded devices', 'Scored devices at or above the overload warning ratio now.', q.sum('overloaded_devices')),
      count('Topology warnings', 'Loops, joined sources and dead parts that switching has made.', q.max('topology_warnings')),
    ]),
    d.row(8, [
      [12, table],
      [12, p.graph(
        'Storm severity',
        '0 in fair weather and 1, the dashed line, at the storm threshold.' + gaps,
        worst('severity'),
        p.unit('none', 2) + noReport + { thresholds: p.above([[1, 'red']], 'transparent').thresholds },
        p.withLimits,
      )],
    ]),
  ] + graphRows + [
    d.row(8, [
      [8, p.graph('Works and overloads', 'Devices beside construction works, and overloaded ones.', [
        ['construction', q.sum('devices_near_works')],
        ['overload', q.sum('overloaded_devices')],
      ], p.count) + p.namedColors(config)],
      [8, p.graph(
        'Zones by freshness',
        'A silent zone has never reported. In an expired one, at least one sensor has stopped.',
        [['{{state}}', q.max('weather_zones', 'state')]],
        p.count,
        p.stacked,
      ) + p.namedColors(config)],
      [8, p.graph(
        'Readings by freshness',
        'Metered devices. One whose reading has expired counts as not overloaded.',
        [['{{state}}', q.sum('metered_devices', 'state')]],
        p.count,
        p.stacked,
      ) + p.namedColors(config)],
    ]),
    d.row(9, [
      [14, p.table(
        'Outlook by hour',
        'From forecasts and scheduled works, as of the end of the time range. A zone with no forecast counts as calm. A replay has no outlook.',
        [
          p.label('Hours ahead', 'hours_ahead'),
          p.value('Expected failures', q.sum('outlook_expected_failures', 'hours_ahead'), p.unit('none', 3)),
          p.value('Customer-hours', q.hours(q.sum('outlook_expected_customer_seconds', 'hours_ahead')), p.unit('none', 1)),
          p.value('Zones with no forecast', q.max('outlook_unforecast_zones', 'hours_ahead'), p.count + p.above([[1, 'orange']])),
        ],
        72,
      )],
      [10, p.table(
        'Outlook by feeder',
        'The feeders with the most expected loss in the next 72 hours.',
        [
          p.label('Feeder', 'feeder'),
          p.value('Customer-hours', q.hours(q.max('outlook_feeder_expected_customer_seconds', 'feeder')), p.unit('none', 1)),
          p.value('Worst hour in', q.max('outlook_feeder_peak_in_seconds', 'feeder'), p.seconds),
        ],
        20,
      )],
    ]),
  ])
