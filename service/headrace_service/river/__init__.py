"""The physics of a river, written once for every call, and the replay that checks a plan."""
