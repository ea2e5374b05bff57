"""Finding, creating and checking methods, and the methods that the platform supplies."""
