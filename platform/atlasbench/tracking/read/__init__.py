"""Reading boards, runs and models back from MLflow."""
