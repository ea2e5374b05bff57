"""Our own method: small U-Nets that choose among the labels that the atlases propose."""
