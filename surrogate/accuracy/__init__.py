"""What was measured of a model's error, and the assessment of a query that follows from it."""
