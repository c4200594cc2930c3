"""A body on a grid, and the term that gives its cut cells back what averaging takes from them."""
