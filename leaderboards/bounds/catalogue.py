"""Every task's lower bound, estimate or oracle."""

from leaderboards.bounds import boiler, cfb, incinerator, solar_bed

YARDSTICKS = {**solar_bed.YARDSTICKS, **boiler.YARDSTICKS, **cfb.YARDSTICKS, **incinerator.YARDSTICKS}
