"""The stages of a benchmark. Each is a `Job`: a plain function of store entries, with no Ray."""
