"""A view from home: a read-only web page on campaigns, and their metrics for Prometheus."""

DEFAULT_PORT = 18650
LOOPBACK = "127.0.0.1"
