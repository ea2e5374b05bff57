"""How each kind of method trains and segments: on arrays, as label maps, or as a program."""
