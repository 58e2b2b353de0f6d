"""To be deleted: `common.present` shows any result."""

show_search = show_sweep = None
