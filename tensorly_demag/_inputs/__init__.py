"""What users pass to operators and solvers, checked once: states, saturations and bodies."""
