"""SOH and next-capacity methods, one module each. They are picked by name through `analysis.methods`."""
