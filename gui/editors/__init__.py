"""Forms that edit a TOML file in place, so that its comments survive."""
