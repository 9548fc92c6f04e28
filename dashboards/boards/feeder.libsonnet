local d = import '../lib/dashboard.libsonnet';
local p = import '../lib/panels.libsonnet';
local q = import '../lib/queries.libsonnet';

function(config)
  local risk = (import '../lib/risk.libsonnet')(config, 'feeder');
  local device(metric, by='') = q.max('device_' + metric, by, [q.feeder, q.device]);
  local failed = q.series('interruption_customers', [q.feeder, q.device, 'type="fault"']);
  local unlessFailed(query) = '%s unless on () %s' % [query, failed];
  local unlisted = p.absent('Not listed');

  local alert(title, type) = p.stat(
    title,
    'The worst open %s alert on this feeder.' % type,
    q.max('feeder_alert_level', where=[q.feeder, 'type="%s"' % type]),
    p.alertLevel + unlisted,
    colorMode='background',
  );
  local state = p.stat(
    'State',
    'Customers off, an open fault, or else the worst open alert on this feeder.',
    q.feederState('', [q.feeder]),
    p.feederState + unlisted,
    colorMode='background',
  );
  local feederRisk = p.graph(
    'Feeder risk',
    'The sum over this feeder, and its riskiest device. The thresholds apply to a device.',
    [
      ['all devices', q.sum('feeder_risk', where=[q.feeder])],
      ['riskiest device', q.max('feeder_highest_risk', where=[q.feeder])],
      risk.thresholds,
    ],
    p.risk,
    p.logarithmic,
  ) + p.dashedLevels;

  local figure(title, description, expr, field) = [4, p.stat(title, description, unlessFailed(expr), p.absent('Failed or not listed') + field)];
  local deviceRisk = p.graph(
    'Device risk',
    'A gap means that the device was not among the riskiest, was not scored, or had failed.',
    [['risk', unlessFailed(device('risk'))], risk.thresholds],
    p.risk + unlisted,
    p.logarithmic,
  ) + p.dashedLevels;
  local deviceCauses = p.graph(
    'Probability by cause',
    'What the device\'s probability of failing is made of.',
    [['{{cause}}', unlessFailed(device('probability', 'cause'))]],
    p.probability + unlisted,
    p.stacked,
  ) + p.namedColors(config);
  local loading = p.graph(
    'Loading on this feeder',
    'Load over rating for the most loaded of the listed devices. The dashed line is the rating.',
    [['{{device}}', q.highest(config.graphLines, 'device', q.max('device_load_ratio', 'device', [q.feeder]), 'device_load_ratio', [q.feeder])]],
    p.ratio + p.absent('No listed device has a reading') + { thresholds: p.above([[1, 'red']], 'transparent').thresholds },
    p.withLimits,
  );

  d.new(config, 'feeder', 'One feeder, and the terms of one device\'s risk.', [
    d.row(4, [
      [3, state],
      [3, risk.off],
      [3, risk.criticalOff],
      [3, alert('Risk alert', 'risk')],
      [3, alert('Overload alert', 'overload')],
      [3, risk.critical],
      [3, risk.energy],
      [3, risk.customerHours],
    ]),
    d.row(4, [[24, risk.interruptions]]),
    d.row(8, [[24, risk.riskiest]]),
    d.row(8, [[24, risk.costliest]]),
    d.heading('The chosen device'),
    d.row(4, [
      [4, p.stat('Level', 'The level of the device\'s risk now, unless it has failed.', '3 * group(%s) or %s' % [failed, device('level')], p.level + unlisted, colorMode='background')],
      figure('Risk', 'Probability times impact.', device('risk'), p.risk),
      figure('Probability', 'Of failing within the horizon; a score under the published model.', 'sum(%s)' % device('probability', 'cause'), p.probability),
      figure('Impact', 'How much its failure would matter, from 0 to 1.', device('impact'), p.unit('none', 3)),
      figure('Customers', 'Those whom its failure would interrupt.', device('customers'), p.count),
      figure('Critical customers', 'The critical customers among them.', device('critical_customers'), p.count + p.above([[1, 'orange']])),
    ]),
    d.row(8, [[12, deviceRisk], [12, deviceCauses]]),
    d.heading('The feeder over time'),
    d.row(8, [[8, feederRisk], [8, risk.causes], [8, loading]]),
  ], variables=[
    d.variable('feeder', 'Feeder', q.series('feeder_risk')),
    d.variable('device', 'Device', '{__name__=~"gridrisk_device_risk|gridrisk_interruption_customers", %s, %s}' % [q.job, q.feeder]),
  ])
