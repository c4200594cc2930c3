"""Where the magnet is, where its field is wanted, and how the two lie to each other."""
