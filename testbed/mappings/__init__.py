"""The channel form of every mapping: what it deploys, its file, and its use on real readings."""
