"""The stored formats, and the public functions that start from paths. Numerical code opens no files."""
