"""Second step: which column of a `Table` holds what."""
