"""Everything at once on a cluster that keeps being hurt, checked against a model.

    INKFISH_BIN=../target/release/inkfish python -m soak --minutes 60

`users` read and write, `model` says what each read may return, `chaos` does the harm, and
`gauges` watches for whatever grows without end.
"""
