"""The subcommands of `wetcow`, one module each, and the parts they share. All private."""
