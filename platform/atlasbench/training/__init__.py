"""The one training loop that every network shares."""
