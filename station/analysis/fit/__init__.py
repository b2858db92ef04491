"""Least-squares fits of tones: a quick one for steady tones, and a weighted one for the rest."""
