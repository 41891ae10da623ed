"""Where the data lie; a file for each kind."""
