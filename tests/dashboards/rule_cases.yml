# test_rules.py turns these into promtool tests. There is one sample a minute, and a case is judged
# at 20m. A series with no instance is on both workers, a and b. Names leave out their prefix.
healthy:
  up: 1
  ready: 1
  partitions: 6
  owned_partitions: 3
  clock_timestamp_seconds: 0+60x30
  consumer_lag_messages{type="loading"}: 9000
  events_total{type="loading"}: 0+1000x30
  rejected_events_total{reason="bad_json"}: 0+5x30
  publish_latency_seconds_bucket{le="1.0"}: 0+100x30
  publish_latency_seconds_bucket{le="30.0"}: 0+100x30
  publish_latency_seconds_bucket{le="+Inf"}: 0+100x30
  feed_age_seconds{type="loading"}: 3500
  feed_age_seconds{type="weather"}: 5300
  weather_zones{state="expired"}: 0
  weather_zones{state="silent"}: 0
  metered_devices{state="fresh"}: 95
  metered_devices{state="expired"}: 5
  findings{code="rejected_switching",severity="warning"}: 0
  unlisted_feeders: 0
  feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 0
  feeder_alert_level{instance="a",area="N",feeder="F1",type="overload"}: 0
  feeder_risk{instance="a",area="N",feeder="F1"}: 0.125
  network_risk: 0.25
  network_expected_energy_joules: 100
  network_expected_customer_seconds: 30
  network_expected_failures{cause="storm"}: 0.5
  network_devices{level="normal"}: 40
  area_risk{area="N"}: 0.125

recorded:
  job:gridrisk_network_risk:sum: 0.5
  job:gridrisk_network_expected_energy_joules:sum: 200
  job:gridrisk_network_expected_customer_seconds:sum: 60
  job_cause:gridrisk_network_expected_failures:sum{cause="storm"}: 1
  job_level:gridrisk_network_devices:sum{level="normal"}: 80
  job_area:gridrisk_area_risk:sum{area="N"}: 0.25

cases:
  just within every limit:
    firing: []
    banner: Live

  a feeder's warning fires at once:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 0x19 1
    firing: &risk
      - FeederRisk severity="warning",area="N",feeder="F1"
    banner: Live

  a critical overload keeps its warning:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="overload"}: 2
    firing:
      - FeederOverload severity="warning",area="N",feeder="F1"
      - FeederOverload severity="critical",area="N",feeder="F1"
    banner: Live

  a feeder's alert outlives its series:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 1x11 stale
    firing: *risk
    banner: Live

  but not for ever:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 1x8 stale
    firing: []
    banner: Live

  nor against its new owner:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 2x17 stale
      feeder_alert_level{instance="b",area="N",feeder="F1",type="risk"}: _x18 1 1 1
    firing: *risk
    banner: Live

  a fault fires at once, and not as a risk:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="fault"}: _x20 2
      open_alerts{instance="a",type="fault",level="critical"}: 0x19 1
    firing: &fault
      - FeederFault severity="warning",feeder="F1"
      - FeederFault severity="critical",feeder="F1"
    banner: FAULT

  a repair resolves it at once, although its series ends:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="fault"}: 2x19 stale
    firing: []
    banner: Live

  a fault outlives its worker:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="fault"}: 2x14 stale
      feeder_risk{instance="a",area="N",feeder="F1"}: 0x14 stale
    firing: *fault
    banner: Live

  a repaired fault does not come back when its worker stops:
    series:
      feeder_alert_level{instance="a",area="N",feeder="F1",type="fault"}: 2x14 stale
      feeder_risk{instance="a",area="N",feeder="F1"}: 0x17 stale
    firing: []
    banner: Live

  an unexplained trip fires only one rule:
    series:
      findings{code="trip_unexplained",severity="warning"}: 1
      interruption_customers{instance="a",device="B1",feeder="F1",type="trip"}: 335
    firing: ['FeederTrip severity="critical",feeder="F1"']
    banner: TRIP

  a trip with no series still fires:
    series:
      findings{code="trip_unexplained",severity="warning"}: 1
    firing: ['Finding severity="warning",code="trip_unexplained"']
    banner: RISK MAY BE WRONG

  a dead feeder with no alert does not vouch for the unlisted ones:
    series:
      unlisted_feeders{instance="a"}: 7
      open_alerts{instance="a",type="risk",level="warning"}: 4
      feeder_customers_off{instance="a",area="N",feeder="F1"}: 335
    firing: ['UnlistedFeeders severity="warning"']
    banner: Live

  unlisted feeders behind a calm one have no alerts:
    series:
      unlisted_feeders{instance="a"}: 7
      open_alerts{instance="a",type="risk",level="warning"}: 4
      feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 1
      feeder_alert_level{instance="a",area="N",feeder="F2",type="risk"}: 0
    firing: *risk
    banner: Live

  unlisted feeders may have warnings, whatever another worker lists:
    series:
      unlisted_feeders{instance="a"}: 7
      open_alerts{instance="a",type="risk",level="warning"}: 4
      feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 1
      feeder_alert_level{instance="b",area="N",feeder="F2",type="risk"}: 0
    firing:
      - FeederRisk severity="warning",area="N",feeder="F1"
      - UnlistedFeeders severity="warning"
    banner: Live

  unlisted feeders may be critical:
    series:
      unlisted_feeders{instance="a"}: 7
      open_alerts{instance="a",type="risk",level="critical"}: 4
      feeder_alert_level{instance="a",area="N",feeder="F1",type="risk"}: 2
    firing:
      - FeederRisk severity="warning",area="N",feeder="F1"
      - FeederRisk severity="critical",area="N",feeder="F1"
      - UnlistedFeeders severity="warning"
      - UnlistedFeeders severity="critical"
    banner: Live

  both feeds stop:
    series:
      feed_age_seconds{type="loading"}: 3700
      feed_age_seconds{type="weather"}: 5500
    firing:
      - FeedStale severity="warning",type="loading"
      - FeedStale severity="warning",type="weather"
    banner: STALE

  one worker has no recent readings:
    series:
      feed_age_seconds{instance="a",type="loading"}: 9000
    firing: []
    banner: Live

  the weather feed never started:
    series:
      weather_zones{state="silent"}: 4
    without: type="weather"
    firing: ['FeedSilent severity="warning",type="weather"']
    banner: INPUTS MISSING

  one zone never reported:
    series:
      weather_zones{state="silent"}: 1
    firing: ['WeatherZonesSilent severity="warning"']
    banner: INPUTS MISSING

  one zone expired:
    series:
      weather_zones{state="expired"}: 1
    firing: ['WeatherExpired severity="critical"']
    banner: STALE

  readings expired:
    series:
      metered_devices{instance="a",state="expired"}: 20
    firing: ['ReadingsExpired severity="warning"']
    banner: STALE

  every event is rejected:
    series:
      events_total{type="loading"}: 0
    firing: ['EventsRejected severity="warning"']
    banner: Live

  one worker rejected one switching event two minutes ago:
    series:
      findings{instance="a",code="rejected_switching",severity="warning"}: 0x17 1x5
    firing: ['Finding severity="warning",code="rejected_switching"']
    banner: RISK MAY BE WRONG

  a finding of both workers fires once, and shows above missing inputs:
    series:
      findings{code="reload_refused",severity="warning"}: 1
      weather_zones{state="silent"}: 1
    firing:
      - Finding severity="warning",code="reload_refused"
      - WeatherZonesSilent severity="warning"
    banner: RISK MAY BE WRONG

  a stopped sensor fires only one rule:
    series:
      findings{code="weather_unknown",severity="warning"}: 1
      weather_zones{state="expired"}: 1
    firing: ['WeatherExpired severity="critical"']
    banner: STALE

  notices and abnormal switch states fire nothing:
    series:
      findings{code="state_in_memory",severity="notice"}: 1
      findings{code="loop",severity="abnormal"}: 2
    firing: []
    banner: Live

  a worker has just gone:
    series:
      up{instance="b"}: 1x19 0
      owned_partitions{instance="b"}: 3x19 stale
    firing: []
    banner: INCOMPLETE

  a worker is down:
    series:
      up{instance="b"}: 0
    without: gridrisk_.*instance="b"
    firing:
      - WorkerDown severity="critical",instance="b"
      - PartitionsUnowned severity="critical"
    banner: INCOMPLETE

  the other has taken over:
    series:
      up{instance="b"}: 0
      owned_partitions: 6
    without: gridrisk_.*instance="b"
    firing: ['WorkerDown severity="critical",instance="b"']
    banner: Live

  a copy of connect is down, and another serves its feeds:
    series:
      up{job="gridrisk-connect",instance="c"}: 0
      up{job="gridrisk-connect",instance="d"}: 1
      up{job="kafka-connect",instance="e"}: 0
    firing: ['ConnectDown severity="warning",instance="c"']
    banner: Live

  the only copy of connect is down:
    series:
      up{job="gridrisk-connect",instance="c"}: 0
      findings{code="feed_down",severity="warning"}: 1
    firing:
      - ConnectDown severity="warning",instance="c"
      - Finding severity="warning",code="feed_down"
    banner: RISK MAY BE WRONG

  nothing is scraped:
    without: .
    firing: ['WorkersAbsent severity="critical"']
    banner: NO DATA

  a worker is cut off:
    series:
      ready{instance="a"}: 0
    firing: ['WorkerNotReady severity="critical",instance="a"']
    banner: INCOMPLETE

  two groups share a job:
    series:
      owned_partitions: 6
    firing: ['PartitionsOwnedTwice severity="warning"']
    banner: COUNTED TWICE

  a replay overlaps live data:
    series:
      network_risk{instance="replay"}: 0.5
    firing: []
    banner: COUNTED TWICE

  a worker lags:
    series:
      consumer_lag_messages{instance="b",type="weather"}: 2000
    firing: ['ConsumerLag severity="warning",instance="b"']
    banner: BEHIND

  a worker's clock stands:
    series:
      clock_timestamp_seconds{instance="a"}: 900
    firing: ['ClockBehind severity="critical",instance="a"']
    banner: BEHIND

  publishing is slow:
    series:
      publish_latency_seconds_bucket{le="1.0"}: 0+90x30
    firing: ['PublishSlow severity="warning"']
    banner: Live
