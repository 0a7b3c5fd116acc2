"""One module for each command. A command imports heavy libraries only when it runs."""
