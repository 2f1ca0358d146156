"""From the text of an interest to a function of the coordinates."""
