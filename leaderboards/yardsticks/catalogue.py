"""Every task's yardstick."""

from leaderboards.yardsticks import boiler, cfb, incinerator, solar_bed

YARDSTICKS = {**solar_bed.YARDSTICKS, **boiler.YARDSTICKS, **cfb.YARDSTICKS, **incinerator.YARDSTICKS}
