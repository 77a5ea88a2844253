"""The calls: mid-term plans, water values, bids and allocation."""
