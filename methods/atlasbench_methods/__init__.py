"""The built-in methods. The platform finds them by entry point, like any plugin."""
