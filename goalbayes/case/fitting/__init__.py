"""The scales of a case that its readings make most likely: the work of `goalbayes fit`.

`scales` says what can be fitted, and `likelihood` searches for it. The two routes, `compressed` and
`state_space`, differ only in how they evaluate the evidence. `choice` picks the values to write.
"""
