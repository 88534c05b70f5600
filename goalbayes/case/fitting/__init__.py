"""The scales of a case that its readings make most likely: the work of `goalbayes fit`.

`scales` says what can be fitted. `likelihood` is what the two routes, `compressed` and
`state_space`, offer for that. `choice` picks the values to write, within those of `plausibility`.
"""
