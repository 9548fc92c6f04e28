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
    q.sum('open_alerts', where=['type!="fault"']),
    p.count + p.above([[1, 'orange']]),
  );
  local faults = p.stat(
    'Open faults',
    'Devices that have failed and are not yet repaired.',
    q.sum('open_alerts', where=['type="fault"']),
    p.count + p.above([[1, 'red']]),
  );
  local state = q.feederState('feeder');
  local worstState = q.feederState('feeder', over='max_over_time(%s[$__range] @ end())');
  local totalRisk = q.sum('feeder_risk', 'feeder');
  // Grafana sorts by one number. In this one, each term outweighs all that follow it.
  local urgency = '1e8 * %s + 2 * %s + ((%s) == bool 3) + %s / (1 + %s)'
                  % [q.criticalOff('feeder', 'feeder'), q.off('feeder', 'feeder'), state, totalRisk, totalRisk];
  local feeders = p.table(
    'Feeders',
    'Feeders with customers off come first, then those with a fault, then those with most risk. On a large network, only the worst feeders.',
    [
      p.label('Feeder', 'feeder', p.link('Open this feeder', { feeder: '__data.fields.feeder' })),
      p.value('State', state, p.feederState + p.filled + { 'custom.minWidth': 140 }),
      p.value('Customers off', q.off('feeder', 'feeder'), p.count),
      p.value('Of them critical', q.criticalOff('feeder', 'feeder'), p.count),
      p.value('Total risk', totalRisk, p.risk + p.bar + { 'custom.minWidth': 130 }),
      p.value('Risk alert', alertLevel('risk'), p.alertLevel + p.filled),
      p.value('Overload', alertLevel('overload'), p.alertLevel + p.filled),
    ],
    config.tableRows,
    urgency,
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
    'Customers off, an open fault, or else the worst open alert, on the feeders that were worst in this range.',
    [['{{feeder}}', '(%s) and on (feeder) topk(%d, %s)' % [state, config.graphLines, worstState]]],
    p.feederState + openFeeder,
  );
  local areas = p.graph(
    'Risk by area',
    'The sum of the devices\' risks, in the areas that peak highest in this range.',
    [['{{area}}', q.highest(config.graphLines, 'area', q.sum('area_risk', 'area'), 'area_risk')]],
    p.risk,
  );

  d.new(config, 'overview', 'Where the danger is, why, and who would lose power.', [
    d.row(4, [
      [3, stat]
      for stat in [risk.off, risk.criticalOff, faults, risk.critical, risk.warning, alerts, risk.energy, risk.customerHours]
    ]),
    d.row(8, [[15, feeders], [9, risk.interruptions]]),
    d.row(11, [[24, risk.riskiest]]),
    d.row(8, [[24, risk.costliest]]),
    d.row(9, [[15, highest], [9, risk.causes]]),
    d.row(8, [[15, history], [9, areas]]),
  ])
