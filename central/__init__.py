"""The office end. Internal: its commands, routes and files are the stable interface."""
