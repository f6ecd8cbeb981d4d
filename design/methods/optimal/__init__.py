"""`method = "optimal"`: the controller of a given order with the least error after a load step.

The search sees only frequency responses, so a model, a family and a measurement are all alike to
it. Frequencies θ are in rad a sample throughout.
"""
