"""The DMFT self-consistency loop. `dmft_map` is the flow chart, and `iteration` hands it to the search."""
