// The few kinds of panel that the dashboards use.
local datasource = { type: 'prometheus', uid: '${datasource}' };
local refId(index) = std.char(std.codepoint('A') + index);

local panel(type, title, description, targets, field, options) = {
  type: type,
  title: title,
  description: description,
  datasource: datasource,
  targets: std.mapWithIndex(function(i, t) t { refId: refId(i), datasource: datasource }, targets),
  fieldConfig: { defaults: field, overrides: [] },
  options: options,
};
// The present is always an instant query: a range's last value would outlive a dead worker.
local now(expr) = { expr: expr, instant: true, range: false };
local over(lines) = [{ expr: line[1], legendFormat: line[0], instant: false, range: true } for line in lines];
local override(name, properties) = {
  matcher: { id: 'byName', options: name },
  properties: [{ id: id, value: properties[id] } for id in std.objectFields(properties)],
};
local fixed(color) = { color: { mode: 'fixed', fixedColor: color } };
local lastValue = { calcs: ['last'], fields: '', values: false };
local tooltip = { mode: 'multi', sort: 'desc' };
local palette = { warning: 'orange', critical: 'red', fresh: 'green', expired: 'red', silent: 'orange' };

{
  datasource: datasource,

  // Field settings. They add up: `p.count + p.above([[1, 'red']])`.
  unit(name, decimals=null): { unit: name, [if decimals != null then 'decimals']: decimals },
  count: $.unit('locale', 0),
  risk: $.unit('sci', 2),
  probability: $.unit('percentunit', 3),
  ratio: $.unit('percentunit', 0),
  energy: $.unit('kwatth', 1),
  seconds: $.unit('s'),
  absent(text): { noValue: text },
  above(steps, base='text'): {
    color: { mode: 'thresholds' },
    thresholds: {
      mode: 'absolute',
      steps: [{ value: null, color: base }] + [{ value: step[0], color: step[1] } for step in steps],
    },
  },
  // Words as well as colours for the values 0, 1, 2 and so on.
  states(list): $.above([[i, list[i][1]] for i in std.range(0, std.length(list) - 1)]) + {
    mappings: [{
      type: 'value',
      options: {
        [std.toString(i)]: { index: i, text: list[i][0], color: list[i][1] }
        for i in std.range(0, std.length(list) - 1)
      },
    }],
  },
  // Other words for a label's values.
  words(texts): { mappings: [{ type: 'value', options: { [key]: { text: texts[key] } for key in std.objectFields(texts) } }] },
  // For a cell with no series, where an empty one could be taken for calm.
  unknown: $.absent('UNKNOWN') + {
    mappings+: [{ type: 'special', options: { match: 'null', result: { text: 'UNKNOWN', color: 'orange' } } }],
  },
  local raised = [['WARNING', 'orange'], ['CRITICAL', 'red']],
  level: $.states([['normal', 'transparent']] + raised + [['FAILED', 'dark-red']]),
  // A dead feeder has no risk alert, and is far from normal.
  alertLevel: $.states([['none', 'transparent']] + raised),
  feederState: $.states([['normal', 'transparent']] + raised + [['FAULT', 'dark-red'], ['CUSTOMERS OFF', 'dark-red']]),
  filled: { 'custom.cellOptions': { type: 'color-background', mode: 'basic' } },
  bar: fixed('blue') + { min: 0, 'custom.cellOptions': { type: 'gauge', mode: 'basic', valueDisplayMode: 'text' } },

  // A link to the feeder dashboard. `variables` maps its variables to Grafana's field references.
  link(title, variables): {
    links: [{
      title: title,
      url: '/d/gridrisk-feeder?${__url_time_range}&${datasource:queryparam}&${job:queryparam}' + std.join('', [
        '&var-%s=${%s:percentencode}' % [name, variables[name]]
        for name in std.objectFields(variables)
      ]),
    }],
  },

  stat(title, description, expr, field, colorMode='value'): panel(
    'stat', title, description, [now(expr)], $.above([]) + $.absent('No data') + field, {
      reduceOptions: lastValue,
      colorMode: colorMode,
      graphMode: 'none',
      justifyMode: 'center',
      orientation: 'auto',
      textMode: 'value',
      wideLayout: true,
      showPercentChange: false,
      percentChangeColorMode: 'standard',
    }
  ),

  // `lines` are [legend, query] pairs. A gap in the data stays a gap.
  graph(title, description, lines, field, style={}): panel(
    'timeseries', title, description, over(lines),
    { color: { mode: 'palette-classic-by-name' } }
    + (if std.objectHas(style, 'scaleDistribution') then {} else { min: 0 })
    + field
    + { custom: { drawStyle: 'line', lineWidth: 2, fillOpacity: 0, showPoints: 'never', spanNulls: false } + style },
    { legend: { showLegend: true, displayMode: 'list', placement: 'bottom', calcs: [] }, tooltip: tooltip },
  ),
  stacked: { stacking: { mode: 'normal', group: 'A' }, fillOpacity: 70, lineWidth: 0 },
  logarithmic: { scaleDistribution: { type: 'log', log: 10 } },
  withLimits: { thresholdsStyle: { mode: 'dashed' } },
  // Added to a graph whose lines are causes, levels or states, which keep one colour everywhere.
  namedColors(config): {
    local colors = config.declared.causeColors + palette,
    fieldConfig+: { overrides+: [override(name, fixed(colors[name])) for name in std.objectFields(colors)] },
  },
  dashedLevels: {
    fieldConfig+: {
      overrides+: [
        override(level + ' threshold', fixed(palette[level]) + {
          'custom.lineStyle': { fill: 'dash', dash: [10, 10] },
          'custom.lineWidth': 1,
          links: [],
        })
        for level in ['warning', 'critical']
      ],
    },
  },

  // The colour comes from the mappings: in thresholds mode this panel would show ranges, not words.
  timeline(title, description, lines, field): panel(
    'state-timeline', title, description, over(lines),
    field + fixed('text') + { custom: { fillOpacity: 80, lineWidth: 0 } },
    {
      mergeValues: true,
      rowHeight: 0.85,
      showValue: 'auto',
      alignValue: 'left',
      legend: { showLegend: false, displayMode: 'list', placement: 'bottom', calcs: [] },
      tooltip: { mode: 'single', sort: 'none' },
    },
  ),

  // A column shows a label or a query's value. With both, the query only supplies the label.
  label(title, name, field={}, expr=null): { title: title, label: name, expr: expr, field: { unit: 'string' } + field },
  value(title, expr, field): { title: title, label: null, expr: expr, field: field },

  // Rows are sorted by the hidden query `order`, or else by the first value. They are cut after
  // the join, so that ties cannot leave holes.
  table(title, description, columns, rows, order=null):
    local hidden = if order == null then [] else [$.value('', order, {})];
    local queried = [column for column in columns + hidden if column.expr != null];
    local valueName(column) = 'Value #' + refId(std.find(column.title, [c.title for c in queried])[0]);
    local name(column) = if column.label != null then column.label else valueName(column);
    local names = std.map(name, columns);
    panel(
      'table', title, description, [now(column.expr) { format: 'table' } for column in queried],
      { custom: { align: 'auto', cellOptions: { type: 'auto' }, inspect: false, minWidth: 70 } },
      { showHeader: true, cellHeight: 'sm', frameIndex: 0 },
    ) + {
      fieldConfig+: { overrides: [override(name(c), c.field { displayName: c.title }) for c in columns] },
      transformations: [
        { id: 'merge', options: {} },
        { id: 'sortBy', options: { sort: [{ field: [name(c) for c in hidden + columns if c.label == null][0], desc: true }] } },
        { id: 'limit', options: { limitField: rows } },
        { id: 'filterFieldsByName', options: { include: { names: names } } },
        { id: 'organize', options: { indexByName: { [names[i]]: i for i in std.range(0, std.length(names) - 1) } } },
      ],
    },
}
