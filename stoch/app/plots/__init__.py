"""One module for each method table, with `draw(figure, results)`."""
