"""The virtual boards' schematics and data sheets, as plain data. Nothing here loads NumPy."""
