"""From a config to objects, with users' code found, hashed and imported."""
