"""Selected CI with a sampled second-order energy, for any operator, Hermitian or not."""
