"""Label maps, and the tables and ontologies that name their labels."""
