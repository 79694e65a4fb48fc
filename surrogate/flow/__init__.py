"""The mathematics of a flow, free of any array library."""
