"""Reading and checking of data, done once at the edge."""
