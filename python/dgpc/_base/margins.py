"""The numbers that decide whether an answer is trusted, each with its reason.

Loosening any of them makes a test in tests/statistics/test_evidence.py or
tests/control/test_margins.py fail. Numbers that only steer the cost stand where they are used.
"""

ROUNDING = 1e-13
"""The relative error that no statistic is taken to beat: sums of thousands of terms lose this."""

ALLOWANCE = 0.98
"""The share of the tolerance that the runs may use. The rest covers rounding and compression."""

STALLED = 10.0
"""The error, in units of the last change, where the changes do not shrink.

A series that has stalled may still have many changes of that size to come.
"""

SLOWEST_RATIO = 0.9
"""Changes that shrink by less than this ratio count as stalled."""

RATIO_MARGIN = 2.0
"""The sum of a geometric series gets the margin 1 + this times its ratio.

The ratio is measured only once, and the slower the series, the more an error in it matters.
"""

LUCKY_CHANGE = 1 / 12
"""A change below this share of the one before it is usually taken for luck.

Two runs agree by chance where an error changes sign. One rung seldom truly gains more than this.
"""

SHARED = 0.6
"""Any statistic is taken to have at least this share of the worst error near its time.

The dynamics pass an error from one statistic to the others, so a much smaller one is a coincidence.
"""

NEIGHBOURS = 2
"""How many output times on either side count as near. An error crosses zero within fewer."""

UNCONTROLLED = 2.0
"""The further margin of a statistic that the tolerance does not cover, and so did not refine."""

UNRESOLVED = 0.3
"""Such a statistic is unresolved once its error exceeds this share of its size.

Runs that far apart are not yet converging, so their differences say nothing of their error.
"""

ROUGH_LEAST = 1.5
"""With kinks or edges, the error is at least this many times the last change.

They bring powers of the step below one, for which the changes to come exceed the last.
"""

RIVAL_SLACK = 3.0
"""Another engine contradicts a result by what lies beyond this many of its own errors.

An estimate is good to a factor of about two, so a smaller gap may be the other engine's fault.
"""

SHRINKING_EXCURSION = 0.75
"""A step that overshoots a domain does so by at most this share as much when it is halved.

Even an overshoot that follows the root of the step falls to 0.71. One that stays is the model's.
"""

MISSED = 0.02
"""The chance that sampling leaves any statistic under the tolerance outside its error."""

HEAVY_TAIL = 5.0
"""What sampling has not reached of a heavy tail, in units of Hill's estimate of it.

The estimate rests on the single largest path, which is itself random by a factor of a few.
"""

ONE_PATH = 0.15
"""A sampled variance is unresolved if one path holds more than this share of it."""

WITNESS_SLACK = 1.5
"""The witness disputes an answer by what lies beyond this many of its own errors.

That is at least five standard errors, so that chance hardly ever costs a right answer more work.
"""

UNSAMPLED = 4.0
"""The witness may have missed an event that this many of its paths were expected to show."""

FEW_SURVIVORS = 1e-4
"""Below this survival, the survivors' tolerance widens in proportion, and their errors say so.

Otherwise a remnant that nobody asked about would hold up the statistics of the whole. For
sampled paths it widens from a survival of 1.
"""

SAMPLED_FLUX = 10.0
"""How much wider the tolerance of a sampled flux may be, which the report then says.

A flux is a density in time. It rests on the few paths that arrive near that time, and needs about a
hundred times the paths of a probability.
"""

RAREST = 1e-30
"""Unless an engine says otherwise, no probability is resolved below this."""

FAINT = 1e-2
"""At output times that the user did not choose, an expectation's scale is at least this share of
its peak.

Just after a fixed start, a far strike or tail has a chance such as 1e-100.
"""

SEEN = 1 / 30
"""A law holds a rare event if it gives it at least this share of the scouts' probability.

A quadrature rule lumps a tail into a few points, so its mass there is right only in magnitude.
"""

RARE_DEVIATE = 0.92
"""A rare event's normal deviate is taken to be this share of the one extrapolated from the scouts.

That is a factor of 4 at four standard deviations and of 17 at six, where less is known.
"""

SAMPLED_RARE = 20.0
"""A rare event that sampled paths missed may be this much likelier than the scouts suggest.

Over a long time it has many attempts, which hot scouts undercount: by a factor of ten for slips on
a washboard. The paths' own failure to meet it caps the probability.
"""

BAND_MARGIN = 1.5
"""The margin on the probability that a law has misplaced in a narrow range of a parameter.

Its effect is measured at one value of the parameter, and varies across the range.
"""
