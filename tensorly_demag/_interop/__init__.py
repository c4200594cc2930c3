"""Other libraries' objects: ubermag's fields and Matplotlib's figures."""
