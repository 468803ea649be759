"""`auto`: run the method that is cheapest by its own estimate, with the others in reserve.

An iterative method runs until it has taken 1.2 times the estimate of the direct one, which then
takes over. So a wrong choice costs about twice the better one. Where the variables far outnumber
those that the optimum uses, `sifting` solves on a working set.
"""
