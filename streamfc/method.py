"""The numbers of the method on which the engine, the fitter and the outlooks must all agree."""

# The values before a series' first fit, and the steps that it holds until a fit asks for more.
FIRST_FIT, FIRST_HISTORY = 48, 1024
# A new plan is run over this many past steps, or over its longest season if that is more.
RUN_IN = 1024
# Plans are judged by their errors at lead 1 and at this one, whatever the horizon is.
JUDGED_LEAD = 12
# The experts of a blend forecast no further than this. Further leads come from an outlook.
NEAR_LEADS = 192
# A jump that lasts this many steps is a new level.
NEW_LEVEL = 10
# A seasonal profile draws on up to this many past cycles.
MAX_CYCLES = 14
# After a false anomaly, its series needs this many times that one's highest score.
AFTER_FALSE = 1.25
# A step that differs by this share is another. Its leads mean something else, and are scored apart.
OTHER_STEP = 0.25
