"""The thresholds that decide a source count, a choice of method or a verdict.

Each says where it comes from:

- Derived: it follows from the statistics or the geometry.
- Policy: a choice of how much risk or error to accept.
- Empirical: set by the named benchmark in benchmarks/, or test file in tests/estimation/.

Numbers that steer a search, bound time or memory, or guard against rounding stay beside their code.
"""

# The noise

SPARE_SNAPSHOTS = 3
"""Policy. Snapshots beyond the signals' own that are needed to tell noise from misfit."""
MANY_SPARE_SNAPSHOTS = 12
"""Empirical (test_special_cases). With so many, the data know the noise better than its measurement does."""
NOISE_MEASUREMENT_ERROR = 2.0
"""Policy. The factor by which the data may then overrule the measured noise."""
MEASURED_NOISE_MARGIN = 1.2
"""Empirical (end_to_end). Allows for the error of a measured noise level in the rank test."""
TRACY_WIDOM_QUANTILE = 2.0
"""Derived. The largest eigenvalue of complex noise exceeds this in about one case of 10,000."""
NOISE_ESTIMATE_SIGMAS = 2.5
"""Policy. Allows for the error of a noise level that is estimated from the other eigenvalues."""
UNEQUAL_NOISE_SIGMAS = 5.0
"""Policy. Captures are weighted only if their noise levels differ by this much more than chance."""
SLIGHTLY_UNEQUAL_NOISE = 0.25
"""Empirical (test_measured). In nepers. Below it, an inferred snapshot count already allows for the spread."""
DEAD_CAPTURE = 1e-4
"""Policy. A capture is dead at −40 dB of the usual gain or noise. Switches leak about so much."""
OVERSAMPLED = 1.2
"""Empirical (test_awkward_inputs). Snapshots for each independent one, above which they count for less."""

# Whether a source is real

FALSE_ALARM = 1e-3
"""Policy. The chance that noise makes a source anywhere on the search grid."""
WEAKEST_ECHO = 0.004
"""Empirical (calibration_accuracy). −24 dB of its transmitter. A calibrated bench's errors make weaker paths."""
CLEAN_ECHO = 30.0
"""Empirical (test_special_cases). A weaker path is still real if it is this many times what is left after it."""
MOST_COUNTED = 24
"""Policy. Counting stops here, unless the eigenvalues show more sources."""
PATIENCE = 6
"""Empirical (estimation_accuracy). Of six equal paths, none is significant until most of them are fitted."""
COST_RATIO_PER_EXTRA_SOURCE = 0.8
"""Empirical (test_special_cases). A restart with more sources wins only if each lowers the cost by this factor."""
CROWDED = 2.0
"""Derived. A variance inflation factor of 2 means that the other sources can mimic half of this one's response."""

# Whether the model fits

GOOD_FIT = 0.98
"""Empirical (calibration_limits). A calibrated bench explains more of the signal than this."""
POOR_FIT = 0.95
"""Empirical (calibration_limits). Below it, directions are off by about a degree."""
POOR_FIT_WITH_NOISE = 0.85
"""Policy. The same where noise cannot be told from misfit. It allows an SNR down to 10 dB."""
MISSED_SIGNAL = 0.01
"""Policy. An eigenvalue above this share of the largest is worth a warning if no source stands for it."""
FEW_SOURCES = 6
"""Policy. More counted sources than this must end at a gap in the eigenvalues."""
EIGENVALUE_GAP = 3.0
"""Empirical (test_awkward_scenes). The ratio of two eigenvalues that counts as a gap."""
BACKGROUND_EIGENVALUE = 0.08
"""Empirical (test_measured). Of the largest. An eigenvalue above it is of the same order as the strongest."""
PLANE_WAVE = 0.15
"""Empirical (test_measured). The least share of a response in the signal subspace that is more than a sidelobe."""
MUSIC_TOLERANCE = 0.99
"""Policy. `auto` takes MUSIC if its worst share reaches this much of maximum likelihood's."""
EXTENSION_LIKELIHOOD = 12.0
"""Policy. The log-likelihood that ranges, or a shared response, must add. Noise does in under 1 case of 100,000."""

# Outliers

MOST_OUTLIERS = 0.2
"""Policy. The share of captures that may be left out. More is a fault of the bench."""
OUTLIER_SIGMAS = 6.0
"""Policy. How far a capture's residual must lie above the typical one."""
OUTLIER_LIKELIHOOD = 14.0
"""Derived. The tail of one squared complex Gaussian beyond it is one in a million."""
LEAST_OUTLIER = 0.05
"""Policy. Of a typical capture's power. Smaller errors are left to the error bars."""

# Ambiguity

WIDEST_BAR = 1 / 6
"""Derived. In direction cosines. Three such bars to either side span half of all that an array can see."""
GRATING_LOBE = 0.9
"""Policy. A second beam with this share of the main beam's power cannot be told from it on a real bench."""
AMBIGUITY_LIKELIHOOD = 10.0
"""Policy. The log-likelihood by which a source must beat its next peak: odds of 20,000 to 1."""
AMBIGUITY_FLOOR = 1e-3
"""Policy. It must also beat it by this share of its own power, since no model is exact."""
SAME_DIRECTION_DEG = 0.5
"""Policy. Two peaks closer than this are one direction."""
EDGE_OF_VIEW_DEG = 0.5
"""Policy. A direction this far outside the field of view, beyond its error bar, still counts as inside."""
DEPTH_RAD = 0.1
"""Derived. With less rms depth, a mirror image leaves under 4% of the signal, so front and back look alike."""
BETTER_BEHIND = 0.3
"""Empirical (test_awkward_inputs). The share of the misfit that a direction behind the array must explain."""
CLOSE_SOURCES = 0.8
"""Derived. The squared correlation of two responses that are a quarter of a beam apart."""
RANGE_SIGMAS = 2.0
"""Policy. A range is given if the curvature is this many standard deviations above zero."""
HORIZON_DEG = 80.0
"""Policy. Beyond it, the error in θ is over five times that in sin θ."""

# Rooms

CLEAR_DIRECT_PATH = 0.4
"""Empirical (verdict). The share of its transmitter's signal that a clear direct path holds."""
CLEAR_OF_SCATTER = 4.0
"""Policy. A peak that is 6 dB above every other is no cluster of scatter."""
FOCUSED = 0.6
"""Empirical (verdict). Plane waves that explain less may be the smeared image of a very near source."""
SAME_WAVEFORM = 0.7
"""Policy. Two paths whose signals have a higher squared correlation come from one transmitter."""
SHARED_BY_CHANCE = 7.0
"""Derived. Two independent waveforms of S snapshots have a squared correlation over 7 / S in one case of 1,000."""
UNRESOLVED = 0.6
"""Empirical (verdict). The squared correlation of two paths of one transmitter that are not resolved."""
NEIGHBOURHOOD_RAD = 4.0
"""Empirical (verdict). The rms phase, about two beams, within which the residual counts as near a source."""
LARGE_RANDOM_ERRORS = 0.1
"""Derived. The power of phase offsets of 18° rms, which tilt a line of eight by about 1°."""
PATCH_DENSITY = 1.8
"""Empirical (test_measured). Spread in rad² for each path: under 1.5 for horns, and over 2.3 for separate paths."""
FEWEST_IN_PATCH = 5
"""Policy. Fewer paths can lie side by side by chance."""
CANCELLING = 0.2
"""Policy. Two paths cancel if their sum has less than this share of the weaker one's power."""
FAINT_ECHO = 0.02
"""Empirical (verdict). −17 dB. A weaker path that errors of the elements could have made is taken for those."""
FAINT_ECHO_MARGIN = 2.0
"""Empirical (test_verdict). A faint echo is listed only this far above its threshold: gain errors have long tails."""
MOST_HIDDEN_ECHOES = 3.0
"""Empirical (verdict). The most that fitted echoes raise the scatter in a beam. A few strong ones hide no more."""

# The bench's terms, and the verdict

SIGMAS = 4.0
"""Policy. So many standard deviations are no chance."""
NOISE_SIGMAS = 3.0
"""Policy. A residual within so many standard deviations of the noise does not widen the error bars."""
LEAST_FAULT = 0.015
"""Derived. A phase error of under 1° turns no direction by much, and is not counted among the faults."""
PLAUSIBLE = 0.03
"""Policy. An explanation or a direction with a greater chance cannot be ruled out."""
PLAUSIBLE_FAULT = 0.003
"""Empirical (fault_matrix). The same for a fault of a real bench. It only widens the error bars."""
FEWEST_ELEMENTS_FOR_ECHO = 6
"""Derived. With fewer elements, one more path can imitate most of their errors."""
FEWEST_BEAMS = 30
"""Empirical. Four elements over 3 wavelengths have 19. In a room, half of their sound runs seem to have a fault."""
MOST_SUDDEN_FAULTS = 2
"""Policy. A phase may step away and back. More faults in one run are not corrected with confidence."""
VISIBLE_FAULT = 0.003
"""Derived. The share of the signal that phase errors of 3° rms take out of the beam."""
LARGE_FAULT = 0.3
"""Derived. A step of 66° in mid-scan takes this share out of the beam. Beyond it, a sidelobe may be taken for it."""
UNPREDICTED = 0.04
"""Empirical (calibration_limits). The paths of a calibrated bench predict all but this share of unseen captures."""
UNPREDICTED_WITH_NOISE = 0.3
"""Policy. The same where noise cannot be told from misfit. It allows an SNR down to 10 dB."""
CLEAR_LEAD = 1.6
"""Empirical (measured_links). A direct path is clear if it leads every other peak by 2 dB."""
LEAD_IN_HALVES = 0.8
"""Empirical (measured_links). In each half of the captures, no other peak may lead it by more than 1 dB."""
WEAK_ECHO = 0.25
"""Policy. An echo 6 dB below its direct path is not taken for a source in its own right."""

# Sweeps

DIFFUSE_CELLS = 9
"""Policy. Power that fills most of so many delay cells is diffuse. One path and its first sidelobes fill four."""
MOST_PATHS = 48
"""Policy. Counting stops here. A room has about 20 images up to the second order."""
DYNAMIC_RANGE = 1e-4
"""Policy. −40 dB of the strongest path. No bench's model is good enough to find a weaker one."""
RELIABLE_GAIN = 4.0
"""Policy. A path is kept only if its gain is two standard deviations from zero."""
TAP_LIKELIHOOD = 2.0
"""Derived. A tap of the band response that adds more removes more error than its own noise brings (Akaike)."""
ONE_ECHO = 0.85
"""Derived. An echo from a path's own direction, 1.5 cells later, explains this share of what the path leaves."""
CLEARLY_LONGEST = 2.0
"""Policy. The paths surely begin after an empty stretch of delays that is this many times longer than any other."""
STRONGEST_REFLECTION = 0.5
"""Policy. Of the amplitude. An echo that has travelled far, or rings in a cable, has lost at least 6 dB on the way."""
SAME_LENGTH_M = 0.1
"""Policy. Paths this close in length arrive together. Cables differ by less, and a room's echoes by more."""
INSIDE_BEAM = 0.2
"""Empirical (calibration_sweeps). The squared correlation above which two paths that arrive together are one."""
MOST_TOGETHER = 3
"""Policy. More paths than this that arrive with the strongest are one extended source, or errors of the bench."""
SPLIT_SHARE = 0.1
"""Policy. A path is split if this share of its power arrives with it, from within two beams."""
STILL_SIGNIFICANT = 0.9
"""Policy. Of its threshold. A path that passed once is dropped only below this, since later fits move it a little."""
RANGE_MISMATCH = 0.25
"""Policy. A path's length and its range disagree if they differ by this share, beyond their error bars."""
NARROW_BAND = 0.01
"""Derived. Of the middle frequency, to either side. A source at 45° squints by 0.6° at each edge, which cancel."""
FOCUS_MARGIN = 4.0
"""Derived. The highest of n beams of diffuse power exceeds ln n + 4 times their mean in one case of 50."""
PATHS_IN_ONE_CELL = 6.0
"""Policy. However few the beams, so many equal paths at one delay are not taken for diffuse power."""
OUTLIER_SWEEP = 10.0
"""Policy. A sweep is left out if the paths leave this many times more of it than of the median one."""

# Modulated signals and bursts

POWER_PRECISION = 0.15
"""Policy. A sender's power is given if its standard deviation is under this share of it, which is 0.6 dB."""
POWER_SIGMAS = 2.0
"""Policy. Two paths are two senders only if their correlation is low by this many standard deviations."""
SENDER_EVIDENCE = 9.0
"""Policy. The log odds, beyond what its parameters cost, that make a sender of bursts: about 10,000 to 1."""
FEWEST_BURST_CAPTURES = 6
"""Derived. A sender's six parameters fit any three bursts. As many again must confirm it."""
WIDEST_SPREAD = 0.3
"""Empirical (transmitters). The share of a sender's power that its echoes may have. Walls of 0.5 give 0.25."""
SURELY_OWNED = 0.7
"""Policy. The chance above which a burst is assigned to a sender."""
SAME_SENDER_RAD = 0.2
"""Policy. Two senders closer than this rms phase, a ninth of a beam, are listed as one."""
CLEAN_BURST = 0.02
"""Policy. A burst whose variance is under this share of a usual burst's power should fit its sender."""
FEWEST_STRAY_BURSTS = 3
"""Policy. So many clean bursts that fit no sender are worth a warning."""
MOST_STRAY_BURSTS = 0.1
"""Empirical (fault_matrix). A sound bench leaves under 5% of them. A fault leaves those that would show it."""
RARE_SENDER = 0.25
"""Empirical (transmitters). A sender with under this share of a trusted one's bursts may be debris of collisions."""
DEBRIS_RAD = 9 * SAME_SENDER_RAD
"""Policy. So may one within this rms phase, one beam, of a sender with more bursts."""
DEBRIS_SPREAD = 30.0
"""Empirical (transmitters). Either is debris if its spread is so many times theirs. Collisions gave over 150."""

# Beam sweeps on a power meter

PARAMETER_PRICE = 0.5
"""Derived. The log-likelihood that one more parameter gains on noise, on average."""
SOURCE_ODDS_IN_POWERS = 0.15
"""Empirical (test_powers). Log odds for each spare reading. With 16 beams, noise reaches them in 1 case of 100."""
STRONG_ECHOES_IN_POWERS = 0.3
"""Empirical (geometry). −5 dB of the direct path, all echoes together. Powers place stronger ones in many ways."""
LOOSE_IN_POWERS_RAD = 0.6
"""Derived. With a wider error bar, in rms phase, three of them reach past the beam's first null."""
DECIBEL_LIKELIHOOD = 5.0
"""Policy. The log odds by which powers must fit better as dB, to be refused: 150 to 1."""
