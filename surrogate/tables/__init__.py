"""Users' tables. `reader` takes each through one pass: `reading`, then `naming`, then `converting`."""
