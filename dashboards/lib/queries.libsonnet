// PromQL over the dashboards' variables. docs/metrics.md says how each metric combines.
{
  // Grafana's regex format in a raw string needs no second layer of escapes, so it holds for
  // quotes and backslashes. The default escaping differs between Grafana's versions.
  chosen(name): '%s=~`${%s:regex}`' % [name, name],
  job: self.chosen('job'),
  feeder: self.chosen('feeder'),
  device: self.chosen('device'),

  series(metric, where=[]): 'gridrisk_%s{%s}' % [metric, std.join(', ', [$.job] + where)],
  combine(how, by, query): '%s%s(%s)' % [how, if by == '' then '' else ' by (%s) ' % by, query],
  sum(metric, by='', where=[]): $.combine('sum', by, $.series(metric, where)),
  max(metric, by='', where=[]): $.combine('max', by, $.series(metric, where)),
  min(metric, by='', where=[]): $.combine('min', by, $.series(metric, where)),
  rate(metric, by=''): $.combine('sum', by, 'rate(%s[$__rate_interval])' % $.series(metric)),
  quantile(fraction, metric): 'histogram_quantile(%s, %s)' % [fraction, $.rate(metric + '_bucket', 'le')],

  // A counter has no series before its first count. Zero stands in only while a worker reports.
  orNone(query, label):
    '%s or on () label_replace(0 * %s, "%s", "none", "", "")' % [query, $.max('ready'), label],

  // Chosen once for the whole range: topk alone would change lines at every step.
  highest(count, label, query, metric, where=[]):
    '%s and on (%s) topk(%d, max by (%s) (max_over_time(%s[$__range] @ end())))'
    % [query, label, count, label, $.series(metric, where)],

  // Only an interrupted feeder has these series, and older history has none.
  off(scope, by, where=[]):
    '(%s or %s)' % [$.sum(scope + '_' + name, by, where) for name in ['customers_off', 'unsupplied_customers']],
  criticalOff(scope, by, where=[]):
    '(%s or %s == 0)' % [$.sum(scope + '_' + name, by, where) for name in ['critical_customers_off', 'unsupplied_customers']],
  // The codes of p.feederState. Each series is first put into the query `over`.
  feederState(by, where=[], over='%s'):
    local of(how, metric, more=[]) = $.combine(how, by, over % $.series(metric, where + more));
    '4 * sgn(%s > 0) or 3 * sgn(%s > 0) or %s' % [
      of('sum', 'feeder_customers_off'),
      of('max', 'feeder_alert_level', ['type="fault"']),
      of('max', 'feeder_alert_level'),
    ],

  kwh(query): query + ' / 3.6e6',
  hours(query): query + ' / 3600',
  times(query, factor): if factor == '1e+0' then query else query + ' * ' + std.strReplace(factor, '+', ''),
}
