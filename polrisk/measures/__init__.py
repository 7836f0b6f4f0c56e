"""The risk measures. Each is one step on a block of parents, and knows nothing of trees."""

from polrisk.measures.base.old_pickles import register_old_modules

register_old_modules()
