"""Relaxation: the nearest minimum of a magnet's energy, on arrays or in Tucker form."""
