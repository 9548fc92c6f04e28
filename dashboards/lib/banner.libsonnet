// The strip on top of every dashboard: the worst reason, if any, not to trust what is below.
// With no such reason, it still is not green while something has failed.
local p = import 'panels.libsonnet';
local q = import 'queries.libsonnet';

function(config)
  local faults = (import 'faults.libsonnet')(config, q.job);
  local risk = q.series('network_risk');
  // From best to worst: words, colour, and the queries of which any one sets the state.
  local states = [
    ['Live and complete', 'green', [risk]],
    ['FAULT: a device has failed', 'red', [faults.openFaults]],
    ['TRIP: supply is cut off, and no fault explains it', 'red', [faults.trips]],
    ['Replayed history', 'blue', ['%s unless on (instance) %s' % [risk, q.series('ready')]]],
    ['INPUTS MISSING: risk may be too low', 'orange', faults.feedSilent + faults.zonesSilent],
    ['STALE INPUTS: risk may be too low', 'orange', faults.feedStale + [faults.weatherExpired, faults.weatherUnknown, faults.readingsExpired]],
    ['RISK MAY BE WRONG: see the findings in Service health', 'orange', [faults.findings]],
    ['BEHIND: this is not the present', 'red', [faults.lag, faults.clockBehind]],
    ['COUNTED TWICE: totals are too high', 'red', [
      faults.ownedTwice,
      '%s and on (job) %s' % [q.series('network_risk', ['instance="replay"']), q.series('ready')],
    ]],
    ['INCOMPLETE: feeders are missing or stale', 'red', [faults.unowned, faults.notReady]],
    ['NO DATA: risk is unknown', 'dark-red', ['absent(%s)' % risk]],
  ];
  local worstFirst = [
    '%d * group(%s)' % [code, query]
    for code in std.reverse(std.range(0, std.length(states) - 1))
    for query in states[code][2]
  ];
  p.stat(
    'Data',
    'Whether the numbers below can be trusted, and whether a fault is open, at the end of the time range. The service health and weather dashboards show why not.',
    std.join('\nor ', worstFirst),
    p.states(states) + p.above([], 'dark-red') + p.absent('NO DATA: risk is unknown'),
    colorMode='background',
  )
