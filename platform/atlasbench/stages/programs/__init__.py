"""The jobs that train and run another program."""
