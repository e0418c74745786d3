"""A floor and a ceiling on what the whole released stream says about each window's secret.

An `experiment` is what is certified: a mapping on a system, for the windows of one run. If the
stream has no end, `endless` says which finite run stands for it. `tightening` chooses the particles
and the cuts on pilot trials. `estimates` runs the free and the pinned sweep of `model_based.smc`
over fresh trials, and averages what their posteriors say. `certificate` puts intervals round those
means and gives verdicts. `certifying` does all this in one call.
"""
