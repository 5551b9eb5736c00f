"""One package for each further method."""
