"""Studies: many beams or many arrays, gathered into a table that plots itself."""
