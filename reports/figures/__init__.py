"""The figures. Each module makes `Chart`s, which carry their own data and can be drawn anywhere."""
