"""The two ways to apply a kernel, and the choice between them."""
