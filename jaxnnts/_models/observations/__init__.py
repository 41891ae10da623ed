"""How the angles were observed; a file for each kind."""
