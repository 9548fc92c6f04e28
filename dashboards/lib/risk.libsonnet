// Panels that the whole network and one feeder both have. `scope` is 'network' or 'feeder'.
local p = import 'panels.libsonnet';
local q = import 'queries.libsonnet';

function(config, scope)
  local where = if scope == 'feeder' then [q.feeder] else [];
  local total(metric, by='', more=[]) = q.sum(scope + '_' + metric, by, where + more);
  local device(metric) = q.max('device_' + metric, 'device, feeder, kind', where);
  local devicesAt(level, color) = p.stat(
    'Devices at ' + level,
    'Devices whose risk is at the %s level now. An alert follows after the on delay.' % level,
    total('devices', more=['level="%s"' % level]),
    p.count + p.above([[1, color]]),
  );
  {
    critical: devicesAt('critical', 'red'),
    warning: devicesAt('warning', 'orange'),
    unsupplied: p.stat(
      'Customers off supply',
      'Customers whom live switching has left without supply.',
      total('unsupplied_customers'),
      p.count + p.above([[1, 'red']]),
    ),
    energy: p.stat(
      'Expected energy lost',
      'Energy not supplied, weighted by each failure\'s probability within the horizon.',
      q.kwh(total('expected_energy_joules')),
      p.energy,
    ),
    customerHours: p.stat(
      'Expected customer hours',
      'Customer time without supply, weighted by each failure\'s probability within the horizon.',
      q.hours(total('expected_customer_seconds')),
      p.unit('short', 1),
    ),
    causes: p.graph(
      'Expected failures by cause',
      'The sum of the devices\' probabilities of failing within the horizon.',
      [['{{cause}}', total('expected_failures', 'cause')]],
      p.unit('short'),
      p.stacked,
    ) + p.namedColors(config),
    thresholds: ['{{level}} threshold', q.max('risk_threshold', 'level')],
    devices: p.table(
      'Riskiest devices',
      'Where the danger is, why, and whom a failure would interrupt. Prometheus has only the riskiest devices; the built-in page has all.',
      [
        p.label('Device', 'device', p.link('Open this device', { feeder: '__data.fields.feeder', device: '__data.fields.device' })),
        p.label('Feeder', 'feeder', p.link('Open this feeder', { feeder: '__data.fields.feeder' })),
        p.label('Kind', 'kind'),
        p.value('Risk', device('risk'), p.risk + p.bar + { 'custom.minWidth': 150 }),
        p.value('Level', device('level'), p.level + p.filled),
        p.label('Cause', 'cause', expr='topk by (device) (1, %s)' % q.max('device_probability', 'device, feeder, kind, cause', where)),
        p.value('Customers', device('customers'), p.count),
        p.value('Of them critical', device('critical_customers'), p.count),
      ],
      config.tableRows,
    ),
  }
