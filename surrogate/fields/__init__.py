"""What follows from the density: the chemical, summaries and the paths of cells."""
