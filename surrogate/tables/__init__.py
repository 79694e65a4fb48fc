"""Users' files. `reader` has `formats` make a `Table` of one, and finds the cells or the profiles in its columns."""
