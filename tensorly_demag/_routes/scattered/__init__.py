"""The route to scattered points, each of which has its own row of every table."""
