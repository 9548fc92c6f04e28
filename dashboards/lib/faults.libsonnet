// The reasons not to trust the numbers, shared by the alert rules and the dashboards' banner.
// Each is a query that has a result only while the fault lasts.
function(config, selector)
  local trips = 'gridrisk_interruption_customers{%s, type="trip"}' % selector;
  local fill(query) = query % (config { s: selector, trips: trips });
  local limits = { loading: config.loadingStaleSeconds, weather: config.weatherStaleSeconds };
  local feeds = [type for type in std.objectFields(limits) if limits[type] > 0];
  local feed(type) = 'gridrisk_feed_age_seconds{%s, type="%s"}' % [selector, type];
  {
    workerDown: fill('up{%(s)s} == 0'),
    notReady: fill('gridrisk_ready{%(s)s} == 0'),
    unowned: fill('max by (job) (gridrisk_partitions{%(s)s}) - sum by (job) (gridrisk_owned_partitions{%(s)s}) > 0'),
    ownedTwice: fill('sum by (job) (gridrisk_owned_partitions{%(s)s}) - max by (job) (gridrisk_partitions{%(s)s}) > 0'),
    lag: fill('sum by (job, instance) (gridrisk_consumer_lag_messages{%(s)s}) > %(lagMessages)s'),
    // From the sample's own time, so that the scrape interval does not count.
    clockBehind: fill('max by (job, instance) (timestamp(gridrisk_clock_timestamp_seconds{%(s)s}) - gridrisk_clock_timestamp_seconds{%(s)s}) > %(clockBehindSeconds)s'),
    weatherExpired: fill('max by (job) (gridrisk_weather_zones{%(s)s, state="expired"}) > 0'),
    readingsExpired: fill('sum by (job) (gridrisk_metered_devices{%(s)s, state="expired"}) / sum by (job) (gridrisk_metered_devices{%(s)s}) > %(expiredReadingsRatio)s'),
    // The workers' own warnings. weather_unknown is apart, because weatherExpired reports it too.
    // So is a trip, unless it has no series from which its own rule could fire.
    findings: fill(
      'max by (job, code) (gridrisk_findings{%(s)s, severity="warning", code!="weather_unknown"}'
      + ' unless (gridrisk_findings{%(s)s, code="trip_unexplained"} and on (job) %(trips)s)) > 0'
    ),
    trips: trips,
    openFaults: fill('gridrisk_open_alerts{%(s)s, type="fault"} > 0'),
    weatherUnknown: fill('max by (job) (gridrisk_findings{%(s)s, code="weather_unknown"}) > 0'),

    // Lists, with a query for each feed that is expected.
    zonesSilent: [
      fill('max by (job) (gridrisk_weather_zones{%(s)s, state="silent"}) > 0 and on (job) ') + feed(type)
      for type in feeds
      if type == 'weather'
    ],
    feedStale: ['min by (job, type) (%s) > %s' % [feed(type), limits[type]] for type in feeds],
    feedSilent: [
      'label_replace(count by (job) (gridrisk_network_risk{%s}) unless on (job) %s, "type", "%s", "", "")'
      % [selector, feed(type), type]
      for type in feeds
    ],
  }
