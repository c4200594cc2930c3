"""The dense route: the field of whole arrays, for input that does not compress."""
