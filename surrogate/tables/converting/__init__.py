"""Third step: from the named columns to numbers, tracks and groups."""
