"""The Kafka worker and its clients."""
