"""Reading and writing files: images, cubes, tables and results."""
