"""The ways to apply an interaction, and the choice between them."""
