// Everything that can be set. Put your changes in a file of their own, such as { job: 'north' },
// and pass it to `gridrisk dashboards --overrides`. Risk and overload thresholds are the worker's
// settings, so that Kafka, the API and Prometheus agree on every alert.
{
  _config+:: {
    // The Prometheus job that the dashboards open on. One job is one network.
    job: 'gridrisk',
    // The series that the rules watch. For several networks: 'job=~"north|south"'.
    selector: 'job=' + std.escapeStringJson(self.job),
    // The copies of `gridrisk connect`. Name their job after the network's, with this ending.
    connectSelector: 'job=' + std.escapeStringJson(self.job + '-connect'),

    // Where an alert's links lead.
    grafanaUrl: 'http://127.0.0.1:3000',
    runbookUrl: 'docs/runbook.md',

    // 'browser', 'utc' or an IANA zone.
    timezone: 'browser',
    refreshSeconds: 10,
    // Most rows in a ranking, and most lines in a graph of feeders, devices or zones.
    tableRows: 50,
    graphLines: 8,

    // A feed is stale once its newest event is this old. The defaults allow hourly feeds: lower
    // them for faster ones, and never exceed the worker's events.loading_hold_h and
    // events.weather_hold_h. 0 means that you have no such feed.
    loadingStaleSeconds: 3600,
    weatherStaleSeconds: 5400,
    // Fraction of the metered devices that may have an expired reading.
    expiredReadingsRatio: 0.1,

    // Unread messages that one worker may have.
    lagMessages: 10000,
    // How far the scored time may be behind Prometheus's clock.
    clockBehindSeconds: 120,
    // Limit on the 99th percentile of the time from an event to its published rows.
    latencySeconds: 10,
    // Fraction of the events that may be rejected.
    rejectedRatio: 0.01,

    // How long a fault must last to fire: one that hides risk, and any other.
    criticalForSeconds: 60,
    warningForSeconds: 300,
    // How long a feeder's alert outlives its series, so that a restart is not sent as "resolved".
    holdSeconds: 600,
  },
}
