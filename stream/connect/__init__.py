"""The Faust app that turns other systems' messages into events."""
