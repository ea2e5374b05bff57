"""Methods that are other programs. Whatever of the platform they import joins their hash."""
