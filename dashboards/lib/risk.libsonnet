// Panels that the whole network and one feeder both have. `scope` is 'network' or 'feeder'.
local p = import 'panels.libsonnet';
local q = import 'queries.libsonnet';

function(config, scope)
  local where = if scope == 'feeder' then [q.feeder] else [];
  local total(metric, by='', more=[]) = q.sum(scope + '_' + metric, by, where + more);
  // Behind an inferred trip, a device that has failed still has a risk row.
  local failed = q.series('interruption_customers', where + ['type="fault"']);
  local device(metric, by='device, feeder, kind') = '(%s unless on (device) %s)' % [q.max('device_' + metric, by, where), failed];
  local riskColumn = p.value('Risk', device('risk'), p.risk + p.bar + { 'custom.minWidth': 150 });
  local minutesColumn = p.value('Customer-minutes', device('expected_customer_seconds') + ' / 60', p.unit('short', 1));
  local devices(title, description, figures) = p.table(
    title,
    description + ' Failed devices are left out. Prometheus has only the network\'s top devices; the built-in page has all.',
    [
      p.label('Device', 'device', p.link('Open this device', { feeder: '__data.fields.feeder', device: '__data.fields.device' })),
      p.label('Feeder', 'feeder', p.link('Open this feeder', { feeder: '__data.fields.feeder' })),
      p.label('Kind', 'kind'),
    ] + figures + [
      p.value('Level', device('level'), p.level + p.filled),
      p.label('Cause', 'cause', expr='topk by (device) (1, %s)' % device('probability', 'device, feeder, kind, cause')),
      p.value('Customers', device('customers'), p.count),
      p.value('Of them critical', device('critical_customers'), p.count),
    ],
    config.tableRows,
  );
  local devicesAt(level, color) = p.stat(
    'Devices at ' + level,
    'Devices whose risk is at the %s level now. An alert follows after the on delay.' % level,
    total('devices', more=['level="%s"' % level]),
    p.count + p.above([[1, color]]),
  );
  {
    critical: devicesAt('critical', 'red'),
    warning: devicesAt('warning', 'orange'),
    off: p.stat(
      'Customers off supply',
      'Customers without supply after live switching, or behind a trip that is inferred from a fault.',
      q.off(scope, '', where),
      p.count + p.above([[1, 'red']]),
    ),
    criticalOff: p.stat(
      'Critical customers off',
      'The critical customers among those without supply.',
      q.criticalOff(scope, '', where),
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
    riskiest: devices('Riskiest devices', 'Where the danger is, why, and whom a failure would interrupt.', [riskColumn, minutesColumn]),
    costliest: devices('Costliest devices', 'By expected customer-minutes, which still differ where several impacts stand at 1.', [minutesColumn, riskColumn]),
    interruptions: p.table(
      'Faults and trips',
      'Devices that have failed, and protective devices that have opened with no known fault. The built-in page gives the patrol list and the restoration steps.',
      [
        p.label('Device', 'device'),
        p.label('Feeder', 'feeder'),
        p.label('State', 'type', p.words({ fault: 'FAILED', trip: 'TRIPPED', none: 'No fault or trip' })),
        p.value('Customers off', '%s or on () label_replace(0 * %s, "type", "none", "", "")' % [
          q.max('interruption_customers', 'device, feeder, type', where),
          total('risk'),
        ], p.count + p.above([[1, 'red']])),
      ],
      config.tableRows,
    ),
  }
