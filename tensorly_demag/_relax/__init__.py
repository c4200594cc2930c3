"""Static micromagnetics: the energy's terms, the descent to a minimum, its stability, and loops."""
