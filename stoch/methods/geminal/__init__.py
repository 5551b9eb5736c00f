"""Methods built on a Gaussian geminal: projection, congruent transformation, multiexcitons."""
