"""Every number and sentence that a route, page, command or download shows.

`fit` answers one request. `results` puts a whole question to it, and words the answers.
"""
