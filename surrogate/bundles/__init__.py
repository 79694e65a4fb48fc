"""A trained model on disk: its folder, its manifest and its weights."""
