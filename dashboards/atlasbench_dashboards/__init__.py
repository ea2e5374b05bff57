"""Tables made from result tables. Nothing here knows how the results were made."""
