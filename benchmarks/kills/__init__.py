"""Kill a study's driver or a worker at seeded moments, under a live reader, and count the harm."""
