"""The estimator of Dennis Shen, "From Control to Treatment: Causal Forecasting Beyond the Observed
Panel", and nothing else.

Read it in the paper's order. Names in brackets, such as [eq:htheta], are the labels of its source.

1. ``page``: the Page matrix of the donors' treated outcomes.
2. ``unit_weights``: β, from the periods before adoption.
3. ``time_rule``: α, from the Page matrix, and its recursion.
4. ``treated``: θ, σ² and Υ, which make the forecast and its interval.
5. ``control``: the same under control, for the treatment effect τ.

Matrices hold one unit or one example to a row, so the Page matrix is the paper's transposed.
"""
