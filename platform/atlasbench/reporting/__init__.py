"""The HTML report, built from what MLflow holds."""
