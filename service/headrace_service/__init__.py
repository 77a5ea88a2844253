"""The Headrace service: hydropower planning, water values, bids and allocation."""
