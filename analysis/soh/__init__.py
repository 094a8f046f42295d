"""Our own SOH and next-capacity methods. They are picked by name through `analysis.methods`."""
