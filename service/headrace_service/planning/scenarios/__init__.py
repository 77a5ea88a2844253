"""The calls that lead from history to scenarios, trees and lattices. `scenarios` does their arithmetic."""
