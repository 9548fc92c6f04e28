"""Event schemas, decoding and event files."""
