"""The SDK of Headrace, a hydropower planning service."""
