"""Cases of SINTEF's short-term scheduling tool SHOP, as AllocateProduction requests."""

from headrace.shop.importer import load_case

__all__ = ["load_case"]
