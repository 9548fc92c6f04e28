"""The built-in page at /, and the private routes under /page that feed it."""
