"""The DMFT self-consistency cycle. `cycle` is the flow chart; the other modules are its steps."""
