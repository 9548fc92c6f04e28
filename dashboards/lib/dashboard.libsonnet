// What all four dashboards have: variables, links, the banner and the grid.
local banner = import 'banner.libsonnet';
local p = import 'panels.libsonnet';
local q = import 'queries.libsonnet';

local dashboards = [
  ['overview', 'Control room'],
  ['feeder', 'Feeder and device'],
  ['weather', 'Weather and works'],
  ['service', 'Service health'],
];
local total(numbers) = std.foldl(function(a, b) a + b, numbers, 0);

local place(rows) = std.flattenArrays([
  local row = rows[r];
  [
    row.cells[c][1] {
      gridPos: {
        x: total([cell[0] for cell in row.cells[:c]]),
        y: total([above.height for above in rows[:r]]),
        w: row.cells[c][0],
        h: row.height,
      },
    }
    for c in std.range(0, std.length(row.cells) - 1)
  ]
  for r in std.range(0, std.length(rows) - 1)
]);

{
  // `cells` are [width, panel] pairs whose widths add up to 24.
  row(height, cells): { height: height, cells: cells },
  heading(title): $.row(1, [[24, { type: 'row', title: title, collapsed: false, panels: [] }]]),

  variable(name, label, series): {
    type: 'query',
    name: name,
    label: label,
    datasource: p.datasource,
    query: 'label_values(%s, %s)' % [series, name],
    refresh: 2,  // whenever the time range moves
    sort: 7,  // natural order
    multi: false,
    includeAll: false,
  },

  new(config, name, description, rows, variables=[]): {
    uid: 'gridrisk-' + name,
    title: 'gridrisk: ' + [dashboard[1] for dashboard in dashboards if dashboard[0] == name][0],
    description: description,
    tags: ['gridrisk'],
    schemaVersion: 39,
    editable: false,
    graphTooltip: 1,  // one crosshair across the graphs
    timezone: config.timezone,
    refresh: '%ds' % config.refreshSeconds,
    time: { from: 'now-3h', to: 'now' },
    links: [
      {
        type: 'link',
        title: dashboard[1],
        url: '/d/gridrisk-' + dashboard[0],
        icon: 'dashboard',
        tooltip: '',
        tags: [],
        asDropdown: false,
        includeVars: true,
        keepTime: true,
        targetBlank: false,
      }
      for dashboard in dashboards
      if dashboard[0] != name
    ],
    templating: {
      list: [
        { type: 'datasource', name: 'datasource', label: 'Data source', query: 'prometheus' },
        // A worker that is catching up has only the first of these, and a replay only the second.
        $.variable('job', 'Job', '{__name__=~"gridrisk_ready|gridrisk_network_risk"}')
        + { current: { text: config.job, value: config.job } },
      ] + variables,
    },
    panels: std.mapWithIndex(
      function(index, panel) panel { id: index + 1 },
      place([$.row(3, [[24, banner(config)]])] + rows),
    ),
  },
}
