"""The store of finished work: its entries, the storage behind it, and its pruning."""

from atlasbench.store.entries import STORE_FORMAT, Entry, Store, digest

__all__ = ["STORE_FORMAT", "Entry", "Store", "digest"]
