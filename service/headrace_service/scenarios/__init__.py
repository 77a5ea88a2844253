"""From history to scenarios: fitted models, their paths, and the trees and lattices that stand for them."""
