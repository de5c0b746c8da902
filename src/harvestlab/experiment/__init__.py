"""Plans jobs, runs them on Ray, stores, tracks and tunes them."""
