local d = import '../lib/dashboard.libsonnet';
local p = import '../lib/panels.libsonnet';
local q = import '../lib/queries.libsonnet';

function(config)
  local risk = (import '../lib/risk.libsonnet')(config, 'network');
  local openFeeder = p.link('Open this feeder', { feeder: '__field.labels.feeder' });
  local alertLevel(type) = q.max('feeder_alert_level', 'feeder', ['type="%s"' % type]);

  local alerts = p.stat(
    'Open alerts',
    'Devices\' open risk and overload alerts, on every feeder.',
    q.sum('open_alerts'),
    p.count + p.above([[1, 'orange']]),
  );
  local feeders = p.table(
    'Feeders',
    'Each feeder\'s total risk and its worst open alerts. On a large network, only the worst feeders.',
    [
      p.label('Feeder', 'feeder', p.link('Open this feeder', { feeder: '__data.fields.feeder' })),
      p.value('Total risk', q.sum('feeder_risk', 'feeder'), p.risk + p.bar + { 'custom.minWidth': 130 }),
      p.value('Risk alert', alertLevel('risk'), p.level + p.filled),
      p.value('Overload', alertLevel('overload'), p.level + p.filled),
    ],
    config.tableRows,
  );
  local highest = p.graph(
    'Highest device risk by feeder',
    'The riskiest device of the feeders that peak highest in this range, against the alert thresholds.',
    [
      ['{{feeder}}', q.highest(config.graphLines, 'feeder', q.max('feeder_highest_risk', 'feeder'), 'feeder_highest_risk')],
      risk.thresholds,
    ],
    p.risk + openFeeder,
    p.logarithmic,
  ) + p.dashedLevels;
  local history = p.timeline(
    'Alerts by feeder',
    'The worst open alert of either type, on the feeders with the worst alerts in this range.',
    [['{{feeder}}', q.highest(config.graphLines, 'feeder', q.max('feeder_alert_level', 'feeder'), 'feeder_alert_level')]],
    p.level + openFeeder,
  );
  local areas = p.graph(
    'Risk by area',
    'The sum of the devices\' risks, in the areas that peak highest in this range.',
    [['{{area}}', q.highest(config.graphLines, 'area', q.sum('area_risk', 'area'), 'area_risk')]],
    p.risk,
  );

  d.new(config, 'overview', 'Where the danger is, why, and who would lose power.', [
    d.row(4, [[4, risk.critical], [4, risk.warning], [4, alerts], [4, risk.unsupplied], [4, risk.energy], [4, risk.customerHours]]),
    d.row(11, [[15, risk.devices], [9, feeders]]),
    d.row(9, [[15, highest], [9, risk.causes]]),
    d.row(8, [[15, history], [9, areas]]),
  ])
