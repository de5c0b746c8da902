"""From readings and their times to the energy of each slot."""
