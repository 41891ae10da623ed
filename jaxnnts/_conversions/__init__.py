"""From calendars and coordinates to the angles and vectors that are fitted."""
