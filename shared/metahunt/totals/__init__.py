"""Sums over everyone, opened only for the consortium as a whole. Arrays in, arrays out.

A site takes its `sums` in the `layout`, and hides them under `masks`. The trustee picks the
`sites`, and by `closing` the entries to show. Those are `opened`, and a `model` gives `estimates`.
"""
