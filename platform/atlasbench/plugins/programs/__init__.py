"""Methods that are other programs. They import none of the platform, which would join their hash."""
