"""Users' own code: finding it, hashing it, sending it to workers, and building it there."""
