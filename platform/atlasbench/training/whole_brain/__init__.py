"""The whole-brain training recipe, for any network. `docs/whole-brain.md` explains it."""

# Raise it when a change to this package changes what a training gives.
WHOLE_BRAIN_VERSION = 2
