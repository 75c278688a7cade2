"""Study files: from what a person typed to a checked ``Study``."""
