"""Tables, statistics, figures and the report. Nothing here knows how the results were made."""
