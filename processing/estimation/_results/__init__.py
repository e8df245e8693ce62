"""From the final fit to what the user gets: the path table, the power budget and the notes."""
