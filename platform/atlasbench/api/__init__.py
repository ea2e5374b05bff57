"""The functions that users call. Each command of the command line calls one of them."""
