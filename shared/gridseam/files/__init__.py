"""Reading the files that people bring, and writing the tables that they take away."""
