"""The report's sentences. They word what `ranking` and `recommendation` have decided.

`advice` and `suite_advice` are the first screen, and `questions` answers the three questions at
one budget. The list of all findings comes from `leakage` and from `promises`, which gathers those
of `budgets`, `certificates` and `attack_promises`. `suite` counts them over scenarios. `attacks`
is about the adversaries themselves, and `reproduction` about the command and the data.
"""
