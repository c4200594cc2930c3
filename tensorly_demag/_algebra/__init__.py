"""The machinery behind `decomposition`, `tenalg` and `fft`. It knows no magnetism."""
