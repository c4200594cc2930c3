"""The choice of a step for a task: what the input is like, and which offer is the cheapest."""
