"""The thresholds that several of the measurements share."""

SURE_SIGMAS = 6
"""Gaussian noise is this far out twice in 10^9 tries, so it is safe over a million samples."""

EXTREME_SIGMAS = 4
"""The largest of thousands of values, such as the edges of a converter, is this far out."""

SOURCE_MARGIN_DB = 10
"""A source's distortion this far below a result moves it by 0.4 dB, or by more if in phase."""

POOR_FIT_SHARE = 0.1
"""A judgement of the error, against a tone's power, at which a record is no longer that tone. It
lies between a triangle wave's 0.015 and a square wave's 0.23."""

SHORTEST_FIT = 64
"""Two tones and their products take 27 parameters, and leave too little of fewer samples."""

MOST_ROUNDS = 8
"""Only a bound on the time of a fit. From within half a bin, Gauss-Newton needs three or four."""

STRAY_RATIO = 3
"""A stretch with this many times the usual error holds something else. Noise of 16 samples or more
never does that by chance."""
