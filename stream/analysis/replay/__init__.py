"""Risk at past times, from event files or Kafka topics."""
