"""The forms in which a controller leaves the library."""
