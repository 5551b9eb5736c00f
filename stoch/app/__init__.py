"""Jobs, the command line, results and plots."""
