"""What the coefficients ``c`` mean; a file for each kind."""
