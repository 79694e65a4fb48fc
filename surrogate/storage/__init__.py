"""Files and folders that appear whole or not at all, the room for them, their text, and the cache."""
