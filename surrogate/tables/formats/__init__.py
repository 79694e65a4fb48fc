"""From a file or a data frame to a `Table`. Labels matter here only to tell a header from a title."""
