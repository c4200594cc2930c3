"""What every layer needs: arrays of any backend, precision, memory, errors and threads."""
