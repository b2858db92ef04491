"""Golden windows and fault dictionaries from SPICE: netlists, ngspice and .raw files."""
