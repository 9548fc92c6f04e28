"""A study's results, and the files that they can be saved as."""
